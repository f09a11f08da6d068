package group

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/store"
)

// An entry of the log, or a snapshot, is a header and Count writes. A new format
// is a new kind.
type header struct {
	Kind  uint8
	Term  uint32
	Lease time.Duration
	Count uint32
}

const (
	kindLead = iota + 1
	kindBatch
	kindSnapshot
)

func (h header) write(w io.Writer) error { return binary.Write(w, binary.BigEndian, h) }

func readHeader(r io.Reader) (h header, err error) {
	if err = binary.Read(r, binary.BigEndian, &h); err == nil && (h.Kind < kindLead || h.Kind > kindSnapshot) {
		err = fmt.Errorf("it is of kind %d, so it was %w", h.Kind, keyspace.ErrUnsupported)
	}
	return h, err
}

func encodeLead(lease time.Duration) []byte {
	var b bytes.Buffer
	_ = header{Kind: kindLead, Lease: lease}.write(&b) // a buffer takes all
	return b.Bytes()
}

func encodeBatch(term uint32, writes []store.Write) []byte {
	var b bytes.Buffer
	_ = header{Kind: kindBatch, Term: term, Count: uint32(len(writes))}.write(&b)
	for _, w := range writes {
		_ = writeWrite(&b, w)
	}
	return b.Bytes()
}

// A write is a writeHeader, then its changes or, with none, a whole state.
type writeHeader struct {
	ID      keyspace.ID
	Changes uint32
}

func writeWrite(w io.Writer, write store.Write) error {
	err := binary.Write(w, binary.BigEndian, writeHeader{write.ID, uint32(len(write.Changes))})
	if err == nil && len(write.Changes) == 0 {
		_, err = write.State.WriteTo(w)
	}
	for _, c := range write.Changes {
		if err == nil {
			_, err = c.WriteTo(w)
		}
	}
	return err
}

func readWrite(r io.Reader) (write store.Write, err error) {
	var h writeHeader
	err = binary.Read(r, binary.BigEndian, &h)
	write.ID = h.ID
	if err == nil && h.Changes == 0 {
		write.State, err = keyspace.ReadState(r, h.ID)
	}
	for ; err == nil && h.Changes > 0; h.Changes-- {
		var c *keyspace.Change
		c, err = keyspace.ReadChange(r, nil)
		write.Changes = append(write.Changes, c)
	}
	return write, err
}
