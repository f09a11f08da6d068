package store

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"maps"
	"slices"

	bolt "go.etcd.io/bbolt"

	"github.com/loko-dns/loko/keyspace"
)

// journalable returns the changes that are all there is to some writes, or nil
// if any write needs more. The caller holds the lock.
func (s *Store) journalable(writes []Write) (changes []*keyspace.Change) {
	var history keyspace.Hash
	for i, w := range writes {
		if w.State == nil || w.State.ID() != w.ID {
			return nil
		}
		run := leadingTo(w.State, w.Changes)
		if len(run) == 0 || run[0].Head().Version == 1 {
			return nil
		}
		if i == 0 || writes[i-1].ID != w.ID {
			history = s.latest(w.ID)
		}
		if run[0].Head().Previous != history {
			return nil
		}
		changes = append(changes, run...)
		history = w.State.History()
	}
	if entrySize(changes) > maxJournalEntry {
		return nil
	}
	return changes
}

// latest returns the history of a keyspace as it is stored, or zero if that is unknown.
func (s *Store) latest(id keyspace.ID) (history keyspace.Hash) {
	if pending := s.journal.pending[id]; len(pending) > 0 {
		return pending[len(pending)-1].Head().History()
	}
	_ = s.read(func(t tables) error { // writing to the tables will meet the fault again
		if r, _ := t.record(id); r != nil {
			history = r.head.History()
		}
		return nil
	})
	return history
}

// checkpoint moves the journal into the tables, with further writes, in one
// commit. The journal is in use afterwards or not. The caller holds the lock.
func (s *Store) checkpoint(plans []*plan, useJournal bool) error {
	if s.file == nil { // the journal may hold commits, or be another process's by now
		return s.closed
	}
	var next epoch
	if useJournal && s.journal.create() == nil { // the tables work without it
		rand.Read(next[:])
	}
	err := s.write(func(t tables) error {
		for _, id := range slices.SortedFunc(maps.Keys(s.journal.pending), compareIDs) {
			if err := t.extend(id, s.journal.pending[id]); err != nil {
				return err
			}
		}
		if next != s.journal.epoch {
			if err := t.setEpoch(next); err != nil {
				return err
			}
		}
		for _, p := range plans {
			if err := t.write(p); err != nil {
				return fmt.Errorf("store keyspace %s: %w", p.state.ID(), err)
			}
		}
		return nil
	})
	if err == nil {
		s.journal.begin(next)
	}
	return err
}

// flush makes the tables hold all that is committed.
func (s *Store) flush() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.journal.pending) == 0 {
		return nil
	}
	return s.checkpoint(nil, true)
}

// viewLatest is view with the journal's changes to one keyspace in the tables.
// If the disk will not take them, they are there for this transaction alone.
func (s *Store) viewLatest(id keyspace.ID, read func(tables) error) error {
	s.mu.RLock()
	journaled := len(s.journal.pending[id]) > 0
	s.mu.RUnlock()
	if !journaled || s.flush() == nil {
		return s.view(read)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	pending := s.journal.pending[id]
	if s.db == nil || len(pending) == 0 {
		return s.read(read)
	}
	return s.transact(true, func(_ *bolt.Tx, t tables) error {
		if err := t.extend(id, pending); err != nil {
			return err
		}
		return read(t)
	})
}

// extend writes changes on top of the stored head. If that has been damaged
// since, the keyspace stays so until a whole state replaces it.
func (t tables) extend(id keyspace.ID, changes []*keyspace.Change) error {
	r, _ := t.record(id) // its only error is damage
	if r == nil || changes[0].Head().Previous != r.head.History() {
		return nil
	}
	logged := t.logValues(r.head, changes)
	links := t.linksOf(r.head, changes)
	r.head = changes[len(changes)-1].Head()
	if err := t.edit(id, changes); err != nil {
		return err
	}
	return t.finish(r, logged, links)
}

func compareIDs(a, b keyspace.ID) int { return bytes.Compare(a[:], b[:]) }
