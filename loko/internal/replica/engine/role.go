package engine

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/store"
	"github.com/loko-dns/loko/overlay"
)

// An InitialState is what a node starts with.
type InitialState struct {
	Loaded []store.Loaded
	// Root is nil unless the node is to be the root.
	Root *Root
}

// Root holds the terms on which a node is the root.
type Root struct {
	// Term and Wait are as for [overlay.Node.Lead].
	Term uint32
	Wait time.Duration
	// Hold, for a root restored from a backup, is as for [overlay.Node.Recover].
	Hold time.Duration
	// The rest is set for the leader of a group: a time at which it had no
	// successor, and what takes the place of [Config.Commit].
	Confirmed time.Duration
	Commit    func([]store.Write) error
	// Stage, unless it is nil, brings a large change to most members ahead of its Commit,
	// which may never come. It reports the bytes that they have, until they have all.
	Stage func(ctx context.Context, c *keyspace.Change, progress func(done, total int64)) error
}

func (e *Engine) startNode(b InitialState) {
	c := &e.config
	e.commit, e.root = c.Commit, b.Root
	e.node = overlay.New(overlay.Config[*keyspace.State, update]{
		Self: overlay.ID(c.Self), Type: e.objects, Lease: c.Lease, CacheLimit: c.CacheLimit, Migration: c.Migration,
		Region: c.Region, AdmitAll: admitAll, Arbiter: c.Arbiter, Excerpter: excerpter{c.Prove},
		Readmit: func(_ overlay.ID, s *keyspace.State) bool { return c.Readmit(s) },
		Admit: func(_ overlay.ID, tip *keyspace.State, u update) error {
			if u.change == nil {
				return nil
			}
			err := c.Admit(u.change)
			if err == nil && c.InTurn != nil {
				err = c.InTurn(tip, u.change)
			}
			return refusal(err)
		},
	})
	e.node.Advance(clock.Now())
	for _, l := range b.Loaded {
		e.node.Restore(overlay.ID(l.ID), l.State, steps(l.Recent))
	}
	if b.Root == nil {
		return
	}
	e.node.Lead(b.Root.Term, b.Root.Wait)
	if b.Root.Hold > 0 {
		e.node.Recover(b.Root.Hold)
	}
	if b.Root.Commit != nil {
		e.commit = b.Root.Commit
		e.node.LimitLease(b.Root.Confirmed)
	}
}

// Confirm renews the lease of a group's leader.
func (e *Engine) Confirm(confirmed time.Duration) {
	e.post(func() { e.node.LimitLease(confirmed) })
}

// Restart replaces the node and drops its links, as a restart of the process
// would. Once the disk is idle, begin is given the states that are held. Reads
// wait through it, and the outcome of updates is unknown.
func (e *Engine) Restart(begin func(held map[keyspace.ID]*keyspace.State) InitialState) {
	e.call(func() {
		for e.flush(); e.writing; e.flush() {
			e.writing = false
			e.reportWrite(<-e.written)
		}
		e.hangUpAll()
		e.startNode(begin(e.copies.all()))
		for _, name := range slices.Sorted(maps.Keys(e.waiting)) {
			r := e.waiting[name]
			delete(e.waiting, name)
			if r.repeat != nil {
				r.repeat()
			} else {
				r.replies <- reply{Err: overlay.ErrUnknown}
			}
		}
	})
}
