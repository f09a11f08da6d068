package group

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/hashicorp/raft"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/store"
)

// An entry of the log, or a snapshot, is a header and Count writes, and perhaps
// [notes]. A new format is a new kind.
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
	// kindStagedBatch has a list of stagings before its writes. Each change is a
	// flag and then either itself or, if it is the next of those, its history.
	kindStagedBatch
	// kindStagedEntry has only the staging that holds the true entry.
	kindStagedEntry
)

// isStaged reports whether an entry is of a kind that the first release cannot apply.
func isStaged(entry *raft.Log) bool {
	return entry.Type == raft.LogCommand && len(entry.Data) > 0 && entry.Data[0] > kindSnapshot
}

func (h header) write(w io.Writer) error { return binary.Write(w, binary.BigEndian, h) }

func readHeader(r io.Reader) (h header, err error) {
	if err = binary.Read(r, binary.BigEndian, &h); err == nil && (h.Kind < kindLead || h.Kind > kindStagedEntry) {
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

// encodeStagedBatch names by their history the changes that are in staged.
func encodeStagedBatch(term uint32, writes []store.Write, staged map[*keyspace.Change]stagingID) []byte {
	if len(staged) == 0 {
		return encodeBatch(term, writes)
	}
	var ids []stagingID
	var body bytes.Buffer // a buffer takes all
	for _, w := range writes {
		_ = writeWriteWith(&body, w, func(c *keyspace.Change) error {
			id, named := staged[c]
			_ = binary.Write(&body, binary.BigEndian, named)
			if named {
				ids = append(ids, id)
				return binary.Write(&body, binary.BigEndian, c.Head().History())
			}
			_, err := c.WriteTo(&body)
			return err
		})
	}
	var b bytes.Buffer
	_ = header{Kind: kindStagedBatch, Term: term, Count: uint32(len(writes))}.write(&b)
	_ = binary.Write(&b, binary.BigEndian, uint32(len(ids)))
	_ = binary.Write(&b, binary.BigEndian, ids)
	return append(b.Bytes(), body.Bytes()...)
}

func encodeStagedEntry(term uint32, id stagingID) []byte {
	var b bytes.Buffer
	_ = header{Kind: kindStagedEntry, Term: term}.write(&b) // a buffer takes all
	return binary.BigEndian.AppendUint64(b.Bytes(), uint64(id))
}

// A write is a writeHeader, then its changes or, with none, a whole state.
type writeHeader struct {
	ID      keyspace.ID
	Changes uint32
}

func writeWrite(w io.Writer, write store.Write) error {
	return writeWriteWith(w, write, func(c *keyspace.Change) error {
		_, err := c.WriteTo(w)
		return err
	})
}

func writeWriteWith(w io.Writer, write store.Write, writeChange func(*keyspace.Change) error) error {
	err := binary.Write(w, binary.BigEndian, writeHeader{write.ID, uint32(len(write.Changes))})
	if err == nil && len(write.Changes) == 0 {
		_, err = write.State.WriteTo(w)
	}
	for _, c := range write.Changes {
		if err == nil {
			err = writeChange(c)
		}
	}
	return err
}

// A batch is the writes of an entry or a snapshot, as yet unread.
type batch struct {
	header
	body io.Reader
	// staged are the changes that body only names, in order.
	staged []*staging
	size   int64
}

func readWrite(r io.Reader) (store.Write, error) { return (&batch{body: r}).readWrite(nil) }

// readWrite reads the next write. A staged change that is among known is not parsed again.
func (b *batch) readWrite(known []*keyspace.Change) (write store.Write, err error) {
	var h writeHeader
	err = binary.Read(b.body, binary.BigEndian, &h)
	write.ID = h.ID
	if err == nil && h.Changes == 0 {
		write.State, err = keyspace.ReadState(b.body, h.ID)
	}
	for ; err == nil && h.Changes > 0; h.Changes-- {
		var c *keyspace.Change
		c, err = b.readChange(known)
		write.Changes = append(write.Changes, c)
	}
	return write, err
}

func (b *batch) readChange(known []*keyspace.Change) (*keyspace.Change, error) {
	var named bool
	if b.Kind == kindStagedBatch {
		if err := binary.Read(b.body, binary.BigEndian, &named); err != nil {
			return nil, err
		}
	}
	if !named {
		return keyspace.ReadChange(b.body, nil)
	}
	var history keyspace.Hash
	if _, err := io.ReadFull(b.body, history[:]); err != nil {
		return nil, err
	}
	if len(b.staged) == 0 {
		return nil, errors.New("it names more changes than stagings")
	}
	next := b.staged[0]
	b.staged = b.staged[1:]
	for _, c := range known {
		if c.Head().History() == history {
			return c, nil
		}
	}
	c, err := next.change()
	if err == nil && c.Head().History() != history {
		return nil, errors.New("another change was staged than the one that it names")
	}
	return c, err
}
