package staging

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/loko/internal/replica/bulk"
)

const (
	// stallTime is how long a neighbour may show no progress, or a parent be missing.
	stallTime = 10 * time.Second
	// Staging ends after slowestTime and a second for each slowestRate bytes, whatever neighbours report.
	slowestTime = 5 * time.Minute
	slowestRate = 2 << 10
	// reviewEvery is how often a proxy looks at its place in the tree meanwhile.
	reviewEvery = 100 * time.Millisecond
)

// sendUp brings a change to the root, which spreads it. It outlasts a change of parent.
func (a *Area) sendUp(ctx context.Context, it *item, report func(Progress)) {
	ctx, cancel := context.WithTimeout(ctx, slowestTime+time.Duration(it.size/slowestRate)*time.Second)
	defer cancel()
	defer a.prepareFully(ctx, it) // or the link would wait for that, when the change is submitted
	for linked := time.Now(); time.Since(linked) < stallTime; {
		switch place := a.config.Place(it.name.Keyspace, nil); {
		case place.Root:
			a.spread(ctx, it, place, report)
			return
		case place.OldParent:
			return
		case place.Parent != nil:
			place.Parent.stage(ctx, it, requestUp, report)
			if place.Parent.link.Err() == nil {
				return
			}
			linked = time.Now()
		}
		select {
		case <-time.After(reviewEvery):
		case <-ctx.Done():
			return
		}
	}
}

// spread is the root's part. It stops as soon as the change can only be refused.
func (a *Area) spread(ctx context.Context, it *item, place Place, report func(Progress)) {
	if a.config.Admit(it.change) != nil {
		return
	}
	a.prepare(it)
	follows := a.config.Held(it.name.Keyspace).Version()+1 == it.version
	if a.isPast(it) || follows && it.result.Load() == nil {
		return
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go every(ctx, func() {
		if a.isPast(it) {
			cancel()
		}
	})
	// The log goes first, since members then need no second copy as children.
	if place.Log != nil && it.size >= Large {
		err := place.Log(ctx, it.change, func(done, total int64) { report(Progress{Done: done, Total: total}) })
		if err != nil {
			return
		}
	}
	switch next := it.result.Load(); {
	case next != nil && a.config.Place(it.name.Keyspace, next).Whole:
		whole := a.shelf.put(newState(next))
		a.sendToChildren(ctx, whole, report)
		a.shelf.used(whole)
	case it.size >= Large:
		a.sendDown(ctx, it, report)
	}
}

func every(ctx context.Context, review func()) {
	ticker := time.NewTicker(reviewEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			review()
		case <-ctx.Done():
			return
		}
	}
}

// sendDown returns once this proxy has prepared an item, and so has each below it that holds a lease.
func (a *Area) sendDown(ctx context.Context, it *item, report func(Progress)) {
	awaitPrepared := a.prepare(it)
	a.sendToChildren(ctx, it, report)
	awaitPrepared(ctx)
}

func (a *Area) sendToChildren(ctx context.Context, it *item, report func(Progress)) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	ended := make(chan struct{}, 1)
	legs := map[*Peer]*leg{}
	for ctx.Err() == nil {
		children := a.config.Place(it.name.Keyspace, it.result.Load()).Children
		waiting := slices.Contains(children, nil)
		var slowest Progress
		for _, child := range children {
			if child == nil {
				continue
			}
			if legs[child] == nil {
				legs[child] = startLeg(ctx, child, it, ended)
			}
			progress, over := legs[child].state()
			waiting = waiting || !over || child.link.Err() != nil
			if !over && progress.Total-progress.Done > slowest.Total-slowest.Done {
				slowest = progress
			}
		}
		if !waiting {
			return
		}
		report(slowest)
		select {
		case <-ended:
		case <-time.After(reviewEvery):
		case <-ctx.Done():
		}
	}
}

// A leg is a change's way to one child and its subtree.
type leg struct {
	mu       sync.Mutex
	progress Progress
	over     bool
}

func startLeg(ctx context.Context, child *Peer, it *item, ended chan<- struct{}) *leg {
	l := new(leg)
	go func() {
		child.stage(ctx, it, requestDown, func(p Progress) { l.set(p, false) })
		l.set(Progress{}, true)
		select {
		case ended <- struct{}{}:
		default:
		}
	}()
	return l
}

func (l *leg) set(p Progress, over bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.progress, l.over = p, over
}

func (l *leg) state() (_ Progress, over bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.progress, l.over
}

// Busy reports whether a transfer to or from the peer is making progress.
func (p *Peer) Busy() bool { return p.Moving(stallTime) }

// stage returns when the peer has carried out a request, has stalled or has gone.
func (p *Peer) stage(ctx context.Context, it *item, request bulk.Request, report func(Progress)) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	began := time.Now()
	go every(ctx, func() {
		if time.Since(began) > stallTime && !p.Busy() {
			cancel()
		}
	})
	select {
	case p.slots <- struct{}{}:
		if p.Send(ctx, it.parcel(request), report) == nil { // the commit makes up for a failure
			p.sent.put(it, trustRecent)
		}
		<-p.slots
	case <-ctx.Done():
	}
}
