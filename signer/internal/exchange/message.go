package exchange

import (
	"encoding/binary"
	"io"
)

// HeaderSize is the length of a message's header.
const HeaderSize = 12

// Read reads one message from a stream.
func Read(r io.Reader) ([]byte, error) {
	var size [2]byte
	if _, err := io.ReadFull(r, size[:]); err != nil {
		return nil, err
	}
	wire := make([]byte, binary.BigEndian.Uint16(size[:]))
	_, err := io.ReadFull(r, wire)
	return wire, err
}

// Write sends one message in one write, so that concurrent ones do not mix.
func Write(w io.Writer, wire []byte) error {
	framed := binary.BigEndian.AppendUint16(make([]byte, 0, 2+len(wire)), uint16(len(wire)))
	_, err := w.Write(append(framed, wire...))
	return err
}
