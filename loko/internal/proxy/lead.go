package proxy

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/group"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
	"github.com/loko-dns/loko/loko/internal/store"
)

// lead is the tree's root for as long as this proxy leads the group.
func (p *Proxy) lead(g *group.Group) {
	e, confirmed := p.engine.Load(), clock.Now()
	reign, err := g.Lead(p.config.Lease)
	if err != nil {
		p.log.Warn("elected, but cannot lead the root group", "error", err)
		g.Yield()
		p.sleep(p.config.Lease / reviewsPerLease)
		return
	}
	ctx, depose := context.WithCancelCause(p.life)
	defer depose(nil)
	p.restart(func(held map[keyspace.ID]*keyspace.State) engine.Beginning {
		return engine.Beginning{Loaded: p.inherit(held, reign.Inheritance), Root: &engine.Root{
			Term: reign.Term, Wait: reign.LongestLease, Confirmed: confirmed,
			Commit: func(writes []store.Write) error { return p.commit(reign, writes, depose) },
		}}
	})
	reign.States, reign.Heads = nil, nil
	p.log.Info("leading the root group", "term", reign.Term)

	var reshaping sync.WaitGroup
	reshaping.Go(func() { p.reshape(ctx, g) })
	review := time.NewTicker(p.config.Lease / reviewsPerLease)
	defer review.Stop()
	for ctx.Err() == nil {
		confirmed = clock.Now()
		if err := reign.Confirm(); err != nil {
			depose(err)
			break
		}
		e.Confirm(confirmed)
		select {
		case <-review.C:
		case <-g.Elections():
		case <-ctx.Done():
		}
	}
	if p.life.Err() == nil {
		p.log.Warn("no longer leading the root group", "reason", context.Cause(ctx))
		p.restart(func(held map[keyspace.ID]*keyspace.State) engine.Beginning {
			return engine.Beginning{Loaded: p.store.Recall(held)}
		})
	}
	reshaping.Wait()
}

// inherit brings this proxy's own copies into line with the group's.
func (p *Proxy) inherit(held map[keyspace.ID]*keyspace.State, inherited group.Inheritance) []store.Loaded {
	heads := map[keyspace.ID][]lineage.Link{}
	for _, l := range inherited.Heads {
		heads[l.Head.Keyspace] = append(heads[l.Head.Keyspace], l)
	}
	var writes []store.Write
	for id, state := range inherited.States {
		own := held[id]
		if own != nil && own.History() == state.History() {
			continue
		}
		if own != nil {
			chain, _ := p.store.Lineage(state.Head(), store.LineageQuery{Since: own.Version(), Unsaved: heads[id]}) // fewer heads prove less
			p.forks.Replacing(own, chain)
		}
		writes = append(writes, store.Write{ID: id, State: state, Lineage: heads[id]})
	}
	p.keepCopies(writes)
	maps.Copy(held, inherited.States)
	return p.store.Recall(held)
}

func (p *Proxy) commit(reign *group.Reign, writes []store.Write, depose context.CancelCauseFunc) error {
	if err := reign.Commit(writes); err != nil {
		depose(err)
		return errors.Join(engine.ErrInDoubt, err)
	}
	p.keepCopies(writes)
	return nil
}

// keepCopies saves what the group has committed. The leader's own store is only
// what it serves from after a restart, so a failure loses nothing.
func (p *Proxy) keepCopies(writes []store.Write) {
	if err := p.save(writes); err != nil {
		p.log.Warn("cannot write to the store", "error", err)
	}
}

// reshape keeps the group's members those that the directory names.
func (p *Proxy) reshape(ctx context.Context, g *group.Group) {
	defer p.settled.Store(false)
	for ctx.Err() == nil {
		needed, err := g.Reshape(p.catalog.roots(), func(id keyspace.ID) (uint64, error) {
			r, err := p.askRoot(ctx, id)
			return r.Progress, err
		})
		if p.settled.Store(!needed); err != nil {
			p.log.Warn("cannot change the root group yet", "error", err)
		}
		p.rememberFellow(g)
		select {
		case <-time.After(p.config.Lease / reviewsPerLease):
		case <-ctx.Done():
		}
	}
}

// rememberFellow saves another member as the parent to try at the next start. A
// leader may never have had one, and would know nobody if it lost its store.
func (p *Proxy) rememberFellow(g *group.Group) {
	voters, _ := g.Members()
	saved := p.identity.get().Parent
	if saved != nil && slices.Contains(voters, saved.ID) {
		return
	}
	for _, id := range voters {
		if fellow, ok := p.catalog.roster.get(id); ok && id != p.self {
			_ = p.identity.update(func(i *identity) { i.Parent = &fellow }) // it is tried again soon
			return
		}
	}
}
