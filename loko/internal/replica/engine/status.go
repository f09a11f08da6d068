package engine

import (
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// Status is the engine's place in the tree.
type Status struct {
	Root, Leased bool
	// Path leads from the root to this proxy.
	Path       []keyspace.ID
	Children   []keyspace.ID
	Counters   map[string]uint64
	Probations []overlay.Probation
}

// Status returns the zero Status once the engine is closed.
func (e *Engine) Status() Status {
	return query(e, func() Status {
		s := e.node.Status()
		status := Status{Root: s.Root, Leased: s.Leased, Counters: counters(s.Counters), Probations: s.Probations}
		status.Counters["cached"] = uint64(s.Cached)
		for _, id := range s.Path {
			status.Path = append(status.Path, keyspace.ID(id))
		}
		for _, name := range s.Children {
			if l := e.links[name]; l != nil {
				status.Children = append(status.Children, l.peer)
			}
		}
		return status
	})
}

// Parent returns the proxy to which this one is attached, even without a lease, or else the zero ID.
func (e *Engine) Parent() keyspace.ID {
	return query(e, func() (parent keyspace.ID) {
		if l := e.links[e.parent]; l != nil {
			parent = l.peer
		}
		return parent
	})
}

// A Holding is this proxy's part in a keyspace of which it has a copy.
type Holding struct {
	ID                 keyspace.ID
	Hosted, Subscribed bool
	// Below says that the host is in the subtree of a child.
	Below bool
}

// Holdings returns one for each copy, in no particular order.
func (e *Engine) Holdings() []Holding {
	all := make([]Holding, 0, e.HeldCount())
	return query(e, func() []Holding {
		for id, h := range e.node.Holdings() {
			all = append(all, Holding{keyspace.ID(id), h.Hosted, h.Subscribed, h.Below != 0})
		}
		return all
	})
}

// query runs f on the engine's goroutine, unless the engine is closed.
func query[T any](e *Engine, f func() T) (result T) {
	results := make(chan T, 1)
	if e.call(func() { results <- f() }) {
		result = <-results
	}
	return result
}

func counters(c overlay.Counters) map[string]uint64 {
	return map[string]uint64{
		"reads": c.Reads, "reads_paused": c.ReadsPaused,
		"polls_sent": c.PollsSent, "polls_received": c.PollsReceived, "polls_hosted": c.PollsHosted,
		"replies_same": c.RepliesSame, "snapshots": c.Snapshots,
		"commits": c.Commits, "pushes": c.Pushes, "late_pushes": c.LatePushes,
		"migrations_in": c.MigrationsIn, "migrations_out": c.MigrationsOut, "takeovers": c.Takeovers,
		"recoveries": c.Recoveries, "forks": c.Forks, "evictions": c.Evictions, "messages": c.Messages,
		"unchecked_gaps": c.UncheckedGaps, "excerpts": c.Excerpts,
	}
}
