package keyspace

import (
	"encoding/binary"
	"fmt"
	"math"
)

// Heads grow by a list of extensions: a type, a length and data, in order of
// type. A reader may ignore an even type, but not an odd one.

// appendExtension leaves out one that has no data.
func appendExtension(b []byte, kind uint64, data []byte) []byte {
	if len(data) == 0 {
		return b
	}
	return append(binary.AppendUvarint(binary.AppendUvarint(b, kind), uint64(len(data))), data...)
}

func (d *decoder) extension() (kind uint64, data []byte) {
	return d.uvarint(math.MaxUint16), d.bytes(d.uvarint(math.MaxUint16))
}

// extension returns the data of one type, or nil.
func (h *Head) extension(want uint64) []byte {
	for d := (decoder{rest: []byte(h.extensions)}); len(d.rest) > 0; {
		if kind, data := d.extension(); kind == want {
			return data
		}
	}
	return nil
}

func (h *Head) checkExtensions() error {
	d := decoder{rest: []byte(h.extensions)}
	for least := uint64(0); len(d.rest) > 0; {
		kind, _ := d.extension()
		switch {
		case kind < least:
			d.fail(fmt.Errorf("%w: a head's extensions are out of order", ErrMalformed))
		case kind%2 == 1:
			d.fail(fmt.Errorf("the head has extension %d, so it was %w", kind, ErrUnsupported))
		}
		least = kind + 1
	}
	if _, ok := parseRefs(h.extension(afterExtension)); !ok {
		d.fail(fmt.Errorf("%w: the versions that a head follows are cut short, or too many", ErrMalformed))
	}
	return d.err
}
