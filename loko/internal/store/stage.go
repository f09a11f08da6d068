package store

import "github.com/loko-dns/loko/keyspace"

// stageEntries is how many entries of a large, new keyspace share a transaction.
// bbolt holds each in one growing array, which makes big ones slow and costly.
const stageEntries = 1 << 12

// stage writes the entries of large, new keyspaces ahead of their commit. Until
// that gives them a head nothing reads them, and any later write replaces them.
func (s *Store) stage(writes []Write) error {
	for i := range writes {
		w := &writes[i]
		alone := (i == 0 || writes[i-1].ID != w.ID) && (i+1 == len(writes) || writes[i+1].ID != w.ID)
		large := w.State != nil && w.State.ID() == w.ID && w.State.Tree().Len() > stageEntries
		if !alone || !large || !s.lacks(w.ID) {
			continue
		}
		w.staged = true
		for from := []byte{}; from != nil; {
			err := s.write(func(t tables) (err error) {
				from, err = t.putEntries(w.State, from, stageEntries)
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

// unstage frees the room of entries whose commit failed, if the disk lets it.
func (s *Store) unstage(writes []Write) {
	for _, w := range writes {
		if w.staged {
			_ = s.write(func(t tables) error { return purge(t.entries, w.ID) })
		}
	}
}
