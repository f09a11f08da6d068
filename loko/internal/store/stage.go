package store

import (
	"errors"

	"github.com/loko-dns/loko/keyspace"
)

// stageEntries is how many entries of a large, new keyspace share a transaction.
// bbolt holds each in one growing array, which makes big ones slow and costly.
const stageEntries = 1 << 12

// stage writes the entries of large, new keyspaces ahead of their commit. Until
// that gives them a head nothing reads them, and any later write replaces them.
func (s *Store) stage(writes []Write) error {
	for i := range writes {
		w := &writes[i]
		alone := (i == 0 || writes[i-1].ID != w.ID) && (i+1 == len(writes) || writes[i+1].ID != w.ID)
		if !alone || w.State == nil || w.State.ID() != w.ID || w.State.Tree().Len() <= stageEntries || !s.lacks(w.ID) {
			continue
		}
		w.staged = true
		for from := []byte{}; from != nil; {
			err := s.write(func(t tables) (err error) {
				from, err = t.stagePart(w.State, from)
				return err
			})
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *Store) lacks(id keyspace.ID) (lacks bool) {
	err := s.read(func(t tables) error {
		lacks = t.heads.bucket.Get(id[:]) == nil
		return nil
	})
	return lacks && err == nil
}

// stagePart returns the key at which the next part begins, or nil after the last.
func (t tables) stagePart(state *keyspace.State, from []byte) (next []byte, _ error) {
	id := state.ID()
	entries, err := state.Tree().Scan(keyspace.Span{From: from})
	if err == nil && len(from) == 0 {
		err = errors.Join(purge(t.entries, id), purge(t.log, id))
	}
	if err != nil {
		return nil, err
	}
	err = t.putAll(id, func(yield func(key, value []byte) bool) {
		count := 0
		for key, value := range entries {
			if count++; count > stageEntries {
				next = key
				return
			} else if !yield(key, value) {
				return
			}
		}
	})
	return next, err
}

// unstage frees the room of entries whose commit failed, if the disk lets it.
func (s *Store) unstage(writes []Write) {
	for _, w := range writes {
		if w.staged {
			_ = s.write(func(t tables) error { return purge(t.entries, w.ID) })
		}
	}
}
