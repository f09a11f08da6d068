package keyspace

import (
	"encoding/binary"
	"errors"
	"io"
	"iter"
)

// WriteTo writes a whole state, a few kilobytes at a time, for [ReadState].
func (s *State) WriteTo(w io.Writer) (int64, error) {
	if s.tree.partial() {
		return 0, ErrPruned
	}
	if s.Version() == 0 {
		return 0, errors.New("version 0 of a keyspace has no encoding")
	}
	n, err := w.Write(binary.BigEndian.AppendUint64(s.head.appendTo(nil), uint64(s.tree.Size())))
	written := int64(n)
	for bucket := range s.tree.root.leaves(Span{}, ascending) {
		if err != nil {
			break
		}
		n, err = w.Write(bucket.data)
		written += int64(n)
	}
	return written, err
}

// ReadState reads and verifies a whole state of a keyspace, and nothing past it.
func ReadState(r io.Reader, id ID) (*State, error) {
	head, err := readHeadOf(r, id)
	if err != nil {
		return nil, err
	}
	entries, err := readRun(r, MaxTreeSize)
	if err != nil {
		return nil, err
	}
	return restore(head, entries)
}

// Restore verifies a head against all its entries, given in key order, and
// returns the state. It keeps none of the slices.
func Restore(head Head, entries iter.Seq2[[]byte, []byte]) (*State, error) {
	if err := head.verify(); err != nil {
		return nil, err
	}
	// Filling one slice would copy a large keyspace several times over.
	const chunkSize = 1 << 20
	var chunks []run
	var chunk run
	for key, value := range entries {
		if len(chunk) > chunkSize {
			chunks, chunk = append(chunks, chunk), make(run, 0, chunkSize+bucketBytes)
		}
		var err error
		if chunk, err = chunk.add(Edit{Key: key, Value: value}); err != nil {
			return nil, err
		}
	}
	return restore(head, append(chunks, chunk)...)
}

func restore(head Head, runs ...run) (*State, error) {
	entries, err := splitEntries(runs...)
	if err != nil {
		return nil, err
	}
	return newState(head, Tree{build(entries)})
}
