package keyspace

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
)

var errShort = fmt.Errorf("%w: it is cut short", ErrMalformed)

// A decoder takes fields off untrusted bytes. After an error it yields nothing.
type decoder struct {
	rest []byte
	err  error
}

func (d *decoder) fail(err error) {
	if d.err == nil {
		d.err, d.rest = err, nil
	}
}

func (d *decoder) bytes(n uint64) []byte {
	if n > uint64(len(d.rest)) {
		d.fail(errShort)
		return nil
	}
	b := d.rest[:n:n]
	d.rest = d.rest[n:]
	return b
}

// fill and uint64 are for fixed layouts, whose length the caller has checked.
func (d *decoder) fill(field []byte) { copy(field, d.bytes(uint64(len(field)))) }
func (d *decoder) uint64() uint64    { return binary.BigEndian.Uint64(d.bytes(8)) }

// uvarint accepts only the shortest encoding of a number, so that each value
// has one encoding and one hash.
func (d *decoder) uvarint(limit uint64) uint64 {
	v, n := binary.Uvarint(d.rest)
	switch {
	case n == 0:
		d.fail(errShort)
	case n < 0 || n > 1 && d.rest[n-1] == 0:
		d.fail(fmt.Errorf("%w: a number is badly encoded", ErrMalformed))
	case v > limit:
		d.fail(fmt.Errorf("%w: %d is past the limit of %d", ErrTooLarge, v, limit))
	default:
		d.rest = d.rest[n:]
		return v
	}
	return 0
}

// end returns the first error, or one for bytes that are left over.
func (d *decoder) end() error {
	if len(d.rest) > 0 {
		d.fail(fmt.Errorf("%w: %d bytes follow its end", ErrMalformed, len(d.rest)))
	}
	return d.err
}

// appendRead appends the next n bytes of r. Memory grows with what arrives, not
// with what is claimed.
func appendRead(b []byte, r io.Reader, n uint64) ([]byte, error) {
	const firstStep, growth = 64 << 10, 7
	for n > 0 {
		step := int(min(n, uint64(max(growth*len(b), firstStep))))
		b = slices.Grow(b, step)[:len(b)+step]
		_, err := io.ReadFull(r, b[len(b)-step:])
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return nil, fmt.Errorf("%w (%w)", errShort, io.ErrUnexpectedEOF)
		} else if err != nil {
			return nil, err
		}
		n -= uint64(step)
	}
	return b, nil
}

// readRun reads a length of eight bytes, and a run of that length.
func readRun(r io.Reader, limit uint64) (run, error) {
	header, err := appendRead(nil, r, 8)
	if err != nil {
		return nil, err
	}
	size := binary.BigEndian.Uint64(header)
	if size > limit {
		return nil, fmt.Errorf("%w: it has %d bytes, and the limit is %d", ErrTooLarge, size, limit)
	}
	return appendRead(nil, r, size)
}
