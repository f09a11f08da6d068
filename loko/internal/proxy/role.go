package proxy

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/group"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
)

// reviewsPerLease is how often a proxy compares its role with the directory, and
// a leader confirms its own.
const reviewsPerLease = 6

// play takes the proxy through its roles until it closes. A lone root stays one
// until the operator asks for a group. Any other proxy has a parent, except
// while it leads the group.
func (p *Proxy) play() {
	p.finishRestore()
	for p.identity.get().Root && p.sleep(p.config.Lease/reviewsPerLease) {
		if !p.awaitsDisbanding() && p.groupWanted() {
			p.foundGroup()
		}
	}
	for p.life.Err() == nil {
		if g := p.follow(); g != nil {
			p.lead(g)
		}
	}
}

// groupWanted reports whether the directory names any root but this proxy.
func (p *Proxy) groupWanted() bool {
	return slices.ContainsFunc(p.catalog.roots(), func(id keyspace.ID) bool { return id != p.self })
}

// loneRoot begins a term of the only root there is.
func (p *Proxy) loneRoot() (*engine.Root, error) {
	err := p.identity.update(func(i *identity) { i.Term++ })
	me := p.identity.get()
	return &engine.Root{Term: me.Term, Wait: me.LongestLease, Hold: p.hold()}, err
}

// restart gives the engine a new role. The new node knows no past lease, so the
// catalog is told of the last: stale answers count toward the SOA expiry from it.
func (p *Proxy) restart(begin func(held map[keyspace.ID]*keyspace.State) engine.Beginning) {
	p.engine.Load().Restart(func(held map[keyspace.ID]*keyspace.State) engine.Beginning {
		if leased := p.ready.lastLeased.Load(); leased != nil {
			p.catalog.confirmed = *leased
		}
		return begin(held)
	})
}

// foundGroup hands all that a lone root holds to a group of one, to which the
// leader will add the others.
func (p *Proxy) foundGroup() {
	var err error
	p.restart(func(held map[keyspace.ID]*keyspace.State) engine.Beginning {
		me, begin := p.identity.get(), engine.Beginning{Loaded: p.store.Recall(held)}
		err = group.Found(p.groupConfig(), group.Inheritance{Term: me.Term, LongestLease: me.LongestLease, States: held})
		if !group.Exists(p.config.Data) {
			begin.Root, _ = p.loneRoot() // on a disk that takes nothing, the old term must do
		}
		return begin
	})
	if !group.Exists(p.config.Data) {
		p.log.Error("cannot start the root group; this proxy stays the only root", "error", err)
		p.sleep(time.Minute)
		return
	}
	p.identity.resign()
}

// follow keeps a parent until this proxy is elected, and then returns its group.
func (p *Proxy) follow() *group.Group {
	ctx, stop := context.WithCancel(p.life)
	var attaching sync.WaitGroup
	attaching.Go(func() { p.keepParent(ctx) })
	defer attaching.Wait()
	defer stop()
	review := time.NewTicker(p.config.Lease / reviewsPerLease)
	defer review.Stop()
	for p.life.Err() == nil {
		p.reviewMembership()
		var elections <-chan bool
		if g := p.group.Load(); g != nil && g.Elected() {
			return g
		} else if g != nil {
			elections = g.Elections()
		}
		select {
		case <-elections:
		case <-review.C:
		case <-p.life.Done():
		}
	}
	return nil
}
