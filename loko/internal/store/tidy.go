package store

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/keyspace"
)

// tidyPause is how long a disk that has refused a step is left alone.
const tidyPause = 10 * time.Second

// chores are what large commits leave to be done. None changes what the store holds,
// and a start finds them all again. They belong to the store's lock.
type chores struct {
	// due is signalled when there may be new ones.
	due chan struct{}
	// merged has, for a layer's bucket, the key up to which it has been merged.
	merged map[string][]byte
	// orphaned lists keyspaces that may have entries and no head.
	orphaned map[keyspace.ID]bool
	// searchFrom is where the search for those of an earlier run goes on, or nil.
	searchFrom []byte
}

func newChores() chores {
	return chores{due: make(chan struct{}, 1), merged: map[string][]byte{}, orphaned: map[keyspace.ID]bool{}}
}

func (c *chores) signal() {
	select {
	case c.due <- struct{}{}:
	default:
	}
}

// Run merges layers and frees the room of what belongs to nothing, until ctx ends.
func (s *Store) Run(ctx context.Context, log *slog.Logger) {
	s.mu.Lock()
	closed := s.file == nil
	s.chores.searchFrom = []byte{}
	s.mu.Unlock()
	failing := false
	for !closed && ctx.Err() == nil {
		var more bool
		err := s.background(ctx, func() (err error) {
			more, err = s.tidy()
			return err
		})
		if err != nil && !failing && ctx.Err() == nil {
			log.Warn("cannot tidy the store after a large change; nothing is lost, and it is tried again", "error", err)
		}
		failing = err != nil
		if failing {
			clock.Sleep(ctx, tidyPause)
		} else if !more {
			select {
			case <-s.chores.due:
			case <-ctx.Done():
			}
		}
	}
}

// tidy does one step of the chores, and reports whether there was one. What frees
// room comes first. The caller holds the lock.
func (s *Store) tidy() (bool, error) {
	var next func() error
	err := s.read(func(t tables) error {
		if bucket, ok := s.garbage(t); ok {
			next = func() error { return s.deleteBucket(bucket) }
		} else if id, ok := s.orphan(t); ok {
			next = func() error { return s.write(func(t tables) error { return purgeSome(t.entries, id, stepEntries) }) }
		} else if ids := t.layered(); len(ids) > 0 {
			next = func() error { return s.merge(ids[0]) }
		} else if s.chores.searchFrom != nil {
			s.searchForOrphans(t)
			next = func() error { return nil }
		}
		return nil
	})
	if err != nil || next == nil {
		return false, err
	}
	return true, next()
}

// garbage returns the bucket of a layer that is neither committed nor staged.
func (s *Store) garbage(t tables) (bucket string, ok bool) {
	wanted := map[string]bool{}
	for _, g := range s.staged.All() {
		wanted[g.layer.bucket] = true
	}
	for _, id := range t.layered() {
		l, _ := t.layerOf(id)
		wanted[l.bucket] = true
	}
	_ = t.tx.ForEach(func(name []byte, _ *bolt.Bucket) error { // it fails only if this function does
		if strings.HasPrefix(string(name), layerPrefix) && !wanted[string(name)] {
			bucket = string(name)
		}
		return nil
	})
	return bucket, bucket != ""
}

func (s *Store) deleteBucket(name string) error {
	delete(s.chores.merged, name)
	err := s.write(func(t tables) error { return t.tx.DeleteBucket([]byte(name)) })
	if err == nil {
		dropPages(s.db) // large work has touched many
	}
	return err
}

// orphan returns a keyspace whose entries are neither committed nor staged.
func (s *Store) orphan(t tables) (_ keyspace.ID, ok bool) {
	staged := s.staged.All()
	for id := range s.chores.orphaned {
		if slices.ContainsFunc(staged, func(g *staging) bool { return g.id == id && g.layer.whole }) {
			continue
		}
		if !t.hasHead(id) && t.entriesOf(id).baseExceeds(0) {
			return id, true
		}
		delete(s.chores.orphaned, id)
	}
	return keyspace.ID{}, false
}

// searchForOrphans looks at the first entry of each of the next keyspaces.
func (s *Store) searchForOrphans(t tables) {
	afterAllKeys := bytes.Repeat([]byte{0xff}, keyspace.MaxKeySize+1)
	cursor := t.entries.Cursor()
	for range stepEntries {
		key, _ := cursor.Seek(s.chores.searchFrom)
		if len(key) < len(keyspace.ID{}) {
			s.chores.searchFrom = nil
			return
		}
		id := keyspace.ID(key)
		if !t.hasHead(id) {
			s.chores.orphaned[id] = true
		}
		s.chores.searchFrom = append(append(s.chores.searchFrom[:0], id[:]...), afterAllKeys...)
	}
}

// mergeAll returns once a keyspace has no layer.
func (s *Store) mergeAll(ctx context.Context, id keyspace.ID) (err error) {
	for layered := true; layered && err == nil; {
		err = s.background(ctx, func() error {
			err := s.read(func(t tables) error {
				layered = slices.Contains(t.layered(), id)
				return nil
			})
			if err != nil || !layered {
				return err
			}
			return s.merge(id)
		})
	}
	return err
}

// merge moves one step of a keyspace's layer into the entries bucket, and after the last
// unsets the layer. Doing a step again is harmless. The caller holds the lock.
func (s *Store) merge(id keyspace.ID) error {
	var bucket string
	var next []byte
	err := s.write(func(t tables) error {
		entries := t.entriesOf(id)
		if entries.top == nil {
			return t.unsetLayer(id)
		}
		if entries.layer.whole {
			t.entries.FillPercent = bulkFill
		}
		bucket = entries.layer.bucket
		var edits []keyspace.Edit
		edits, next = entries.unmerged(s.chores.merged[bucket])
		if next == nil {
			return errors.Join(entries.writeBase(edits), t.unsetLayer(id))
		}
		return entries.writeBase(edits)
	})
	if err == nil && bucket != "" {
		s.chores.merged[bucket] = next
		s.chores.signal()
	}
	return err
}

// unmerged returns one step of the edits that the entries bucket lacks, from a
// key on, and the key at which to go on, or nil after the last.
func (e entryTable) unmerged(from []byte) (edits []keyspace.Edit, next []byte) {
	// Passing over an entry costs far less than writing it.
	const maxCompared = 16 * stepEntries
	var work step
	compared := 0
	for below, present := range e.compare(from) {
		if work.full() || compared == maxCompared {
			return edits, bytes.Clone(present.Key)
		}
		compared++
		if below.Delete != present.Delete || !bytes.Equal(below.Value, present.Value) {
			edits = append(edits, present)
			work.add(present)
		}
	}
	return edits, nil
}
