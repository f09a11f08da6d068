package store

import (
	"fmt"

	"github.com/loko-dns/loko/keyspace"
)

// Log returns up to limit consecutive changes, oldest first, beginning with
// version from or, if that is no longer kept, with the oldest that is.
func (s *Store) Log(id keyspace.ID, from uint64, limit int) (changes []*keyspace.Change, err error) {
	if err := s.flush(); err != nil {
		return nil, err
	}
	err = s.view(func(t tables) error {
		r, err := t.record(id)
		if r == nil {
			return err
		}
		for v := max(from, r.oldest()); v <= r.head.Version && len(changes) < limit; v++ {
			c, err := t.change(id, v)
			if err != nil {
				return err
			}
			changes = append(changes, c)
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("read the log of keyspace %s: %w", id, err)
	}
	return changes, nil
}
