package store

import (
	"cmp"
	"fmt"

	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/keyspace"
)

// A plan is the writes of one commit to one keyspace, as a single step.
type plan struct {
	state *keyspace.State
	// changes lead to state without a gap.
	changes []*keyspace.Change
	// follows says that they do so from the stored head, which is then parent. Otherwise
	// state replaces whatever is stored, and parent has version 0.
	follows bool
	parent  keyspace.Head
	gaps    []gap

	// layered and replacesMany describe the entries that are stored.
	layered, replacesMany bool
	// staged, unless it is nil, has the entries of one of the versions.
	staged *staging
}

// A gap is a write that does not follow the one before.
type gap struct {
	// changes, which follow parent, came before it.
	parent  keyspace.Head
	changes []*keyspace.Change
	to      *keyspace.State
	lineage []lineage.Link
}

// plan takes writes that are in order of keyspace. The caller holds the lock.
func (s *Store) plan(writes []Write) (plans []*plan, _ error) {
	if s.file == nil {
		return nil, s.closed
	}
	if err := s.restore(); err != nil {
		return nil, s.refused(err)
	}
	err := s.read(func(t tables) error {
		for _, w := range writes {
			if len(plans) == 0 || plans[len(plans)-1].state.ID() != w.ID {
				plans = append(plans, t.newPlan(w.ID, s.journal.pending[w.ID]))
			}
			if err := plans[len(plans)-1].add(w); err != nil {
				return fmt.Errorf("store keyspace %s: %w", w.ID, err)
			}
		}
		for _, p := range plans {
			entries := t.entriesOf(p.state.ID())
			p.layered = entries.top != nil
			p.replacesMany = !p.follows && entries.baseExceeds(stepEntries)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	for _, p := range plans {
		if !p.follows {
			s.chores.orphaned[p.state.ID()] = true // if it is deleted, or the commit fails
		}
		if p.staged, err = s.stage(p); err != nil {
			return nil, fmt.Errorf("store keyspace %s: %w", p.state.ID(), err)
		}
	}
	return plans, nil
}

// newPlan begins at the head that a keyspace has once the journal is in the tables.
func (t tables) newPlan(id keyspace.ID, journaled []*keyspace.Change) *plan {
	p := &plan{state: keyspace.Empty(id), parent: keyspace.Head{Keyspace: id}}
	r, _ := t.record(id) // a damaged head is replaced
	if r == nil {
		return p
	}
	p.follows, p.parent = true, r.head
	if len(journaled) > 0 && journaled[0].Head().Previous == r.head.History() {
		p.parent = journaled[len(journaled)-1].Head()
	}
	return p
}

func (p *plan) add(w Write) error {
	state := cmp.Or(w.State, keyspace.Empty(w.ID))
	if state.ID() != w.ID {
		return fmt.Errorf("the state is that of %s", state.ID())
	}
	tip := p.state.Head()
	if p.follows && len(p.changes) == 0 {
		tip = p.parent
	}
	run := leadingTo(state, w.Changes)
	if len(run) == 0 || tip.Version == 0 || run[0].Head().Previous != tip.History() {
		p.gaps = append(p.gaps, gap{parent: p.parent, changes: p.changes, to: state, lineage: w.Lineage})
		p.follows, p.parent, p.changes = false, keyspace.Head{Keyspace: w.ID}, nil
	}
	p.state = state
	p.changes = append(p.changes, run...)
	return nil
}

// changesThrough returns how many of the changes lead to a version, if the plan passes through it.
func (p *plan) changesThrough(history keyspace.Hash) (count int, ok bool) {
	for i, c := range p.changes {
		if c.Head().Previous == history {
			return i, true
		}
	}
	return len(p.changes), history == p.state.History()
}
