package store

import (
	"bytes"
	"errors"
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
	defer s.dropStaged(writes)
	changes := s.journalable(writes)
	// While a checkpoint is not undone, the disk may hold either epoch.
	if changes != nil && s.db != nil && s.journal.append(changes) {
		return nil
	}
	defer s.chores.signal()
	plans, err := s.plan(writes)
	if err != nil {
		return err
	}
	return s.checkpoint(plans, changes != nil || s.journal.inUse())
}

// write carries out the plan of one keyspace.
func (t tables) write(p *plan) error {
	id := p.state.ID()
	if p.state.Version() == 0 {
		return t.delete(id)
	}
	r := &record{}
	if p.follows {
		r, _ = t.record(id) // its only error is damage
		if r == nil || r.head.History() != p.parent.History() {
			return damaged("the head has changed during the commit")
		}
	}
	r.head = p.state.Head()
	logged := t.logValues(p.parent, p.changes)
	var links []lineage.Link
	for _, gap := range p.gaps {
		// The head is kept whatever else is known: a gap of one version needs no more.
		links = append(links, t.linksOf(gap.parent, gap.changes)...)
		links = append(links, lineage.Link{Head: gap.to.Head(), AfterPrivate: t.isPrivate(id) && !gap.to.Private()})
		links = append(links, gap.lineage...)
	}
	links = append(links, t.linksOf(p.parent, p.changes)...)
	if !p.follows {
		t.log.FillPercent = bulkFill
		if err := purge(t.log, id); err != nil {
			return err
		}
	}
	if err := t.writeEntries(p); err != nil {
		return err
	}
	return t.finish(r, logged, links)
}

// delete leaves many entries as orphans, for [Store.Run] to remove.
func (t tables) delete(id keyspace.ID) error {
	return errors.Join(purgeSome(t.entries, id, stepEntries), t.unsetLayer(id),
		purge(t.log, id), purge(t.lineage, id), t.heads.remove(id[:]))
}

func (t tables) writeEntries(p *plan) error {
	id := p.state.ID()
	if p.staged == nil && p.follows {
		return t.edit(id, p.changes)
	}
	if p.staged == nil {
		return t.replace(p.state)
	}
	included, _ := p.changesThrough(p.staged.history)
	if !p.staged.layer.whole {
		if err := t.edit(id, p.changes[:included-1]); err != nil {
			return err
		}
	}
	if err := t.adopt(p.staged); err != nil {
		return err
	}
	return t.edit(id, p.changes[included:])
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

// replace writes a state in place of a keyspace's entries.
func (t tables) replace(state *keyspace.State) error {
	id := state.ID()
	edits, err := puts(state)
	if err != nil {
		return err
	}
	if err := errors.Join(t.unsetLayer(id), purge(t.entries, id)); err != nil {
		return err
	}
	t.entries.FillPercent = bulkFill
	return t.entriesOf(id).write(slices.Collect(edits))
}

// edit writes the net effect of changes, in key order.
func (t tables) edit(id keyspace.ID, changes []*keyspace.Change) error {
	var edits []keyspace.Edit
	for _, c := range changes {
		edits = slices.AppendSeq(edits, c.Edits())
	}
	slices.SortStableFunc(edits, func(a, b keyspace.Edit) int { return bytes.Compare(a.Key, b.Key) })
	return t.entriesOf(id).write(edits)
}
