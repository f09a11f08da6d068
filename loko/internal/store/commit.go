package store

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/keyspace"
)

// bulkFill is how full pages are packed when a whole keyspace is written.
// bbolt's default of a half suits scattered inserts, and would double the file.
const bulkFill = 0.9

// A Write moves one keyspace to a new state.
type Write struct {
	ID keyspace.ID
	// State is the state to store. Nil, or version 0, deletes the keyspace.
	State *keyspace.State
	// Changes are a short cut: if they lead from the stored head to State, only
	// their edits are written. Otherwise State replaces whatever is stored,
	// damaged or not, and the log starts afresh.
	Changes []*keyspace.Change
	// Lineage has heads that came before State, for when Changes do not lead to it.
	// Of two with one version, the later in the list counts.
	Lineage []lineage.Link

	staged bool // the entries are in the tables already
}

// Commit applies all of writes or none, and syncs them. Writes to one keyspace
// apply in order. The caller decides what may follow what: the store keeps the
// last state that it is given. A failing disk gives ErrWrite.
func (s *Store) Commit(writes []Write) error {
	if len(writes) == 0 {
		return nil
	}
	// bbolt splits pages only on commit, so each insert before the end of a
	// growing page moves all that follows. In key order nothing does.
	writes = slices.Clone(writes)
	slices.SortStableFunc(writes, func(a, b Write) int { return compareIDs(a.ID, b.ID) })
	s.mu.Lock()
	defer s.mu.Unlock()
	changes := s.journalable(writes)
	// While a checkpoint is not undone, the disk may hold either epoch.
	if changes != nil && s.db != nil && s.journal.append(changes) {
		return nil
	}
	err := s.stage(writes)
	if err == nil {
		err = s.checkpoint(writes, changes != nil || s.journal.inUse())
	}
	if err != nil {
		s.unstage(writes)
	}
	return err
}

// writeAll applies writes that are in order of keyspace.
func (t tables) writeAll(writes []Write) error {
	for len(writes) > 0 {
		n := 1
		for n < len(writes) && writes[n].ID == writes[0].ID {
			n++
		}
		if err := t.write(writes[:n]); err != nil {
			return fmt.Errorf("store keyspace %s: %w", writes[0].ID, err)
		}
		writes = writes[n:]
	}
	return nil
}

// write applies the writes of one keyspace as a single step.
func (t tables) write(writes []Write) error {
	id := writes[0].ID
	r, _ := t.record(id) // a damaged head is replaced
	stored := r != nil   // whether the result builds on what is stored
	if !stored {
		r = &record{}
	}
	parent := r.head
	var changes []*keyspace.Change
	var links []lineage.Link
	for _, w := range writes {
		state := cmp.Or(w.State, keyspace.Empty(id))
		if state.ID() != id {
			return fmt.Errorf("the state is that of %s", state.ID())
		}
		run := leadingTo(state, w.Changes)
		if len(run) == 0 || r.head.Version == 0 || run[0].Head().Previous != r.head.History() {
			// The head is kept whatever else is known: a gap of one version needs no more.
			links = append(links, t.linksOf(parent, changes)...)
			links = append(links, lineage.Link{Head: state.Head(), AfterPrivate: t.isPrivate(id) && !state.Private()})
			links = append(links, w.Lineage...)
			r, stored = &record{}, false
			parent, changes = keyspace.Head{Keyspace: id}, nil
		}
		r.head = state.Head()
		changes = append(changes, run...)
	}

	logged := t.logValues(parent, changes)
	links = append(links, t.linksOf(parent, changes)...)
	var err error
	switch {
	case r.head.Version == 0:
		return errors.Join(purge(t.entries, id), purge(t.log, id), purge(t.lineage, id), t.heads.remove(id[:]))
	case stored:
		err = t.edit(id, changes)
	case !writes[len(writes)-1].staged:
		_, err = t.putEntries(writes[len(writes)-1].State, nil, math.MaxInt)
	}
	if err != nil {
		return err
	}
	return t.finish(r, logged, links)
}

// finish follows the edits with the log, the lineage and the head.
func (t tables) finish(r *record, logged [][]byte, links []lineage.Link) error {
	if err := t.appendLog(r, logged); err != nil {
		return err
	}
	if err := t.keepHeads(r.head, links); err != nil {
		return err
	}
	return t.putRecord(r)
}

// leadingTo returns the longest end of changes that leads to state without a gap.
func leadingTo(state *keyspace.State, changes []*keyspace.Change) []*keyspace.Change {
	n, history := len(changes), state.History()
	for ; n > 0 && changes[n-1].Head().History() == history; n-- {
		history = changes[n-1].Head().Previous
	}
	return changes[n:]
}

// putEntries writes at most limit of a state's entries, from a key on. From the
// start, it first drops the keyspace's old entries and log. It returns the key
// at which to go on, or nil after the last.
func (t tables) putEntries(state *keyspace.State, from []byte, limit int) (next []byte, _ error) {
	id := state.ID()
	entries, err := state.Tree().Scan(keyspace.Span{From: from})
	if err == nil && len(from) == 0 {
		err = errors.Join(purge(t.entries, id), purge(t.log, id))
	}
	if err != nil {
		return nil, err
	}
	t.entries.FillPercent, t.log.FillPercent = bulkFill, bulkFill
	full := bytes.Clone(id[:])
	for key, value := range entries {
		if limit == 0 {
			return key, nil
		}
		limit--
		full = append(full[:len(id)], key...)
		if err := t.entries.Put(full, value); err != nil {
			return nil, err
		}
	}
	return nil, nil
}

// edit writes the net effect of changes, in key order.
func (t tables) edit(id keyspace.ID, changes []*keyspace.Change) error {
	var edits []keyspace.Edit
	for _, c := range changes {
		edits = slices.AppendSeq(edits, c.Edits())
	}
	slices.SortStableFunc(edits, func(a, b keyspace.Edit) int { return bytes.Compare(a.Key, b.Key) })
	full := bytes.Clone(id[:])
	for _, e := range edits {
		full = append(full[:len(id)], e.Key...)
		var err error
		if e.Delete {
			err = t.entries.Delete(full)
		} else {
			err = t.entries.Put(full, e.Value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
