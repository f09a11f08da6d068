package store

import (
	"context"
	"iter"
	"slices"

	"github.com/loko-dns/loko/keyspace"
)

// Large work is done in steps of at most so many entries, or about so many bytes. Each is a
// transaction, so a commit waits for little; and bbolt is slow and costly with big ones.
const (
	stepEntries = 1 << 12
	stepBytes   = 1 << 20
)

// A step counts the work of one transaction.
type step struct{ entries, bytes int }

func (s *step) add(e keyspace.Edit) {
	s.entries++
	s.bytes += len(e.Key) + len(e.Value)
}

func (s *step) full() bool { return s.entries >= stepEntries || s.bytes >= stepBytes }

// A staging is entries that are on disk ahead of their commit. Until then nothing reads them.
type staging struct {
	id      keyspace.ID
	history keyspace.Hash // of the version that they make
	layer   layer
	// inPlace says that the keyspace had nothing stored, so they went straight to the entries
	// bucket, and need no layer. It belongs to the store's lock.
	inPlace bool
}

func newStaging(state *keyspace.State, whole bool) *staging {
	return &staging{id: state.ID(), history: state.History(), layer: newLayer(whole)}
}

// Prepare writes ahead what the commit of a large change would, while other commits go on.
// With no change, it does so for a whole state. It is only a short cut: the commit may never
// come, and is right without it. If the disk refuses, the commit will say so.
func (s *Store) Prepare(next *keyspace.State, change *keyspace.Change) {
	edits, err := puts(next)
	if err != nil || next.Version() == 0 {
		return
	}
	size := next.Tree().Size()
	whole := change == nil || next.Version() == 1 || size < int64(change.Size())
	if !whole {
		edits, size = change.Edits(), int64(change.Size())
	}
	staged := newStaging(next, whole)
	s.staged.Prepare(next.Head(), size, staged, func(ctx context.Context) error {
		if !whole { // edits cannot lie over another layer
			if err := s.mergeAll(ctx, staged.id); err != nil {
				return err
			}
		}
		return staged.write(edits, func(write func(tables) error) error {
			return s.background(ctx, func() error {
				s.chores.orphaned[staged.id] = true // in case the commit never comes
				return s.write(write)
			})
		})
	})
}

// background runs one step under the lock. Steps take turns, so that a commit queues behind only one.
func (s *Store) background(ctx context.Context, step func() error) error {
	s.stepping.Lock()
	defer s.stepping.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := ctx.Err(); err != nil {
		return err
	}
	return step()
}

// write stages edits that are in key order, a step to each call of transact.
func (g *staging) write(edits iter.Seq[keyspace.Edit], transact func(func(tables) error) error) error {
	first := true
	for batch := range inSteps(edits) {
		err := transact(func(t tables) error {
			entries := t.entriesOf(g.id)
			if first {
				g.inPlace = g.layer.whole && len(batch) > 0 && !t.hasHead(g.id) && !entries.baseExceeds(0)
			}
			if g.inPlace {
				t.entries.FillPercent = bulkFill
				return entries.writeBase(batch)
			}
			bucket, err := t.tx.CreateBucketIfNotExists([]byte(g.layer.bucket))
			if err != nil {
				return err
			}
			bucket.FillPercent = 1
			return writeLayer(bucket, batch)
		})
		if err != nil {
			return err
		}
		first = false
	}
	return nil
}

// inSteps yields at least one batch. Each is valid until the next.
func inSteps(edits iter.Seq[keyspace.Edit]) iter.Seq[[]keyspace.Edit] {
	return func(yield func([]keyspace.Edit) bool) {
		var batch []keyspace.Edit
		var work step
		for e := range edits {
			if work.full() {
				if !yield(batch) {
					return
				}
				batch, work = batch[:0], step{}
			}
			batch = append(batch, e)
			work.add(e)
		}
		yield(batch)
	}
}

// stage returns what is staged for a plan, or nil if it is to be written as it is. Unless that
// was prepared, it stages a state that is large or replaces much. The caller holds the lock.
func (s *Store) stage(p *plan) (*staging, error) {
	if p.state.Version() == 0 {
		return nil, nil
	}
	for _, g := range slices.Backward(s.staged.Ready(p.state.ID())) {
		_, passed := p.changesThrough(g.history)
		fits := g.layer.whole || p.follows && !p.layered && g.history != p.parent.History()
		if passed && fits {
			return g, nil
		}
	}
	if p.follows || !p.replacesMany && p.state.Tree().Len() <= stepEntries {
		return nil, nil
	}
	edits, err := puts(p.state)
	if err != nil {
		return nil, err
	}
	g := newStaging(p.state, true)
	return g, g.write(edits, s.write)
}

// adopt commits what is staged.
func (t tables) adopt(g *staging) error {
	if g.inPlace {
		return nil
	}
	return t.setLayer(g.id, g.layer)
}

// dropStaged forgets what writes have used or made useless. If they failed, it is the
// room that the disk needs. The caller holds the lock.
func (s *Store) dropStaged(writes []Write) {
	for _, w := range writes {
		s.staged.DropFunc(func(g *staging) bool { return g.id == w.ID && g.inPlace })
		if w.State != nil {
			s.staged.DropThrough(w.ID, w.State.Version())
		}
	}
}
