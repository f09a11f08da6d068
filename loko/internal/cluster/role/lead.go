package role

import (
	"context"
	"errors"
	"maps"
	"sync"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/group"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
	"github.com/loko-dns/loko/loko/internal/store"
	"github.com/loko-dns/loko/loko/internal/store/stall"
)

// lead is the tree's root for as long as this proxy leads the group.
func (r *Runner) lead(ctx context.Context, g *group.Group) {
	confirmed := clock.Now()
	leadership, err := g.Lead(r.Lease)
	if err != nil {
		r.Log.Warn("elected, but cannot lead the root group", "error", err)
		g.Yield()
		clock.Sleep(ctx, r.Lease/ReviewsPerLease)
		return
	}
	leading, depose := context.WithCancelCause(ctx)
	defer depose(nil)
	r.Replica.Restart(func(held map[keyspace.ID]*keyspace.State) engine.InitialState {
		return engine.InitialState{Loaded: r.inherit(held, leadership.Inheritance), Root: &engine.Root{
			Term: leadership.Term, Wait: leadership.LongestLease, Confirmed: confirmed,
			Commit: func(writes []store.Write) error { return r.commit(leadership, writes, depose) },
			Stage:  leadership.Stage,
		}}
	})
	leadership.States, leadership.Heads = nil, nil
	r.Log.Info("leading the root group", "term", leadership.Term)

	mayStop := make(chan struct{})
	t := &tenure{
		Runner: r, group: g, term: leadership.Term, handovers: make(chan error),
		mayStop: mayStop, letStop: sync.OnceFunc(func() { close(mayStop) }),
	}
	r.Group.tenure.Store(t)
	defer r.Group.tenure.Store(nil)
	reason := t.run(ctx, leading, depose, leadership)
	t.letStop()
	if r.Group.stopping.Load() {
		<-ctx.Done()
	}
	if ctx.Err() == nil {
		r.Log.Warn("no longer leading the root group", "reason", reason)
		r.Replica.Restart(func(held map[keyspace.ID]*keyspace.State) engine.InitialState {
			return engine.InitialState{Loaded: r.Replica.Disk.Recall(held)}
		})
	}
}

// inherit brings this proxy's own copies into line with the group's.
func (r *Runner) inherit(held map[keyspace.ID]*keyspace.State, inherited group.Inheritance) []store.Loaded {
	heads := inherited.Lineages()
	var writes []store.Write
	for id, state := range inherited.States {
		own := held[id]
		if own != nil && own.History() == state.History() {
			continue
		}
		if own != nil {
			_ = r.Replica.Disk.Do(func() error {
				// Fewer heads prove less, so an error does no harm.
				chain, _ := r.Replica.Store.Lineage(state.Head(),
					store.LineageQuery{Since: own.Version(), Unsaved: heads[id]})
				r.Replica.Forks.Replacing(own, chain)
				return nil
			})
		}
		writes = append(writes, store.Write{ID: id, State: state, Lineage: heads[id]})
	}
	r.keepCopies(writes)
	maps.Copy(held, inherited.States)
	return r.Replica.Disk.Recall(held)
}

func (r *Runner) commit(leadership *group.Leadership, writes []store.Write, depose context.CancelCauseFunc) error {
	if err := leadership.Commit(writes); err != nil {
		depose(err)
		return errors.Join(engine.ErrInDoubt, err)
	}
	r.keepCopies(writes)
	return nil
}

// keepCopies saves what the group has committed. The leader's own store is only
// what it serves from after a restart, so a failure loses nothing.
func (r *Runner) keepCopies(writes []store.Write) {
	if err := r.Replica.Disk.Commit(writes); err != nil && !errors.Is(err, stall.ErrHung) {
		r.Log.Warn("cannot write to the store", "error", err)
	}
}
