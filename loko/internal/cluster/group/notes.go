package group

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/loko-dns/loko/keyspace"
)

// Notes follow the writes of a snapshot, or the header of a batch without writes.
// The first release reads no further than the writes, so notes do it no harm.
type notes struct {
	parts []part
	// dropped are stagings that will never be committed.
	dropped []stagingID
	// announced, unless it is nil, lists all the members that can apply staged entries.
	announced []keyspace.ID
}

// A stagingID numbers, within one leadership, a change or an entry that is logged in parts.
type stagingID uint64

type part struct {
	partHeader
	data []byte
}

type partHeader struct {
	Staging       stagingID
	Offset, Total int64
	// IsChange is false for an entry.
	IsChange bool
}

type noteHeader struct {
	Kind uint8
	Size uint32
}

const (
	notePart = iota + 1
	noteDropped
	noteAnnounced
)

// maxNote leaves room for parts larger than this release writes.
const maxNote = 16 << 20

func encodeNotes(term uint32, n notes) []byte {
	b := bytes.NewBuffer(encodeBatch(term, nil))
	_ = n.write(b) // a buffer takes all
	return b.Bytes()
}

func (n notes) write(w io.Writer) error {
	for _, p := range n.parts {
		if err := writeNote(w, notePart, p.partHeader, p.data); err != nil {
			return err
		}
	}
	for _, id := range n.dropped {
		if err := writeNote(w, noteDropped, id, nil); err != nil {
			return err
		}
	}
	if n.announced == nil {
		return nil
	}
	return writeNote(w, noteAnnounced, n.announced, nil)
}

func writeNote[T partHeader | stagingID | []keyspace.ID](w io.Writer, kind uint8, fields T, data []byte) error {
	size := uint32(binary.Size(fields) + len(data))
	if err := binary.Write(w, binary.BigEndian, noteHeader{kind, size}); err != nil {
		return err
	}
	if err := binary.Write(w, binary.BigEndian, fields); err != nil {
		return err
	}
	_, err := w.Write(data)
	return err
}

// readNotes reads to the end of r. It passes over kinds that it does not know.
func readNotes(r io.Reader) (n notes, err error) {
	for {
		var h noteHeader
		err := binary.Read(r, binary.BigEndian, &h)
		if errors.Is(err, io.EOF) {
			return n, nil
		}
		if err != nil || h.Size > maxNote {
			return notes{}, errors.New("the header of a note is malformed")
		}
		body, err := io.ReadAll(io.LimitReader(r, int64(h.Size)))
		if err != nil || len(body) < int(h.Size) {
			return notes{}, errors.Join(errors.New("a note is cut short"), err)
		}
		if err := n.add(h.Kind, body); err != nil {
			return notes{}, fmt.Errorf("a note of kind %d is malformed: %w", h.Kind, err)
		}
	}
}

func (n *notes) add(kind uint8, body []byte) error {
	switch kind {
	case notePart:
		var h partHeader
		size, err := binary.Decode(body, binary.BigEndian, &h)
		n.parts = append(n.parts, part{h, body[size:]})
		return err
	case noteDropped:
		var id stagingID
		_, err := binary.Decode(body, binary.BigEndian, &id)
		n.dropped = append(n.dropped, id)
		return err
	case noteAnnounced:
		n.announced = make([]keyspace.ID, len(body)/len(keyspace.ID{}))
		_, err := binary.Decode(body, binary.BigEndian, n.announced)
		return err
	}
	return nil
}
