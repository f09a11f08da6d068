package presence

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/loko/internal/cluster/roster"
)

const (
	// checkTimeout bounds the search for a twin, and so the delay of a start.
	checkTimeout = 2 * time.Second
	// maxWitnesses is how many members a search asks.
	maxWitnesses = 8
	// maxRepeats bounds the calls to one peer in a search.
	maxRepeats = 3
)

// Start makes the run active, unless it finds a twin that outranks it. A proxy that
// has only just enrolled can have none.
func (g *Gossip) Start(ctx context.Context, enrolledNow bool) {
	switch {
	case g.Barred():
		g.Board.update(func(r *run) { r.draft.Standing = aside })
	case enrolledNow:
		g.Board.update(func(r *run) { r.draft.Standing = active })
	default:
		g.claim(ctx, g.Place())
	}
	g.reportConflict()
	close(g.Board.started)
}

// claim searches for twins, and then makes the run active unless one outranks it.
func (g *Gossip) claim(ctx context.Context, place Place) {
	g.search(ctx, g.witnesses(place))
	g.Board.update(func(r *run) {
		if ctx.Err() == nil && !r.outranked(g.Board.table, clock.Now()) {
			r.draft.Standing = active
		}
	})
}

// witnesses returns the members who are the most likely to know of a twin.
func (g *Gossip) witnesses(place Place) []roster.Peer {
	members := g.others()
	rand.Shuffle(len(members), func(i, j int) { members[i], members[j] = members[j], members[i] })
	roots := slices.DeleteFunc(slices.Clone(members), func(p roster.Peer) bool {
		return !slices.Contains(place.Roots, p.ID)
	})
	if len(roots) > 0 {
		members = roots
	}
	members = members[:min(len(members), maxWitnesses)]
	if g.Hint.Overlay != "" && g.Hint.Key == nil {
		members = append(members, g.Hint)
	}
	return members
}

// search calls all of the proxy's own addresses, and waits for half of the witnesses:
// one that is down must not slow every start.
func (g *Gossip) search(ctx context.Context, witnesses []roster.Peer) {
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	var calls, ownCalls sync.WaitGroup
	defer calls.Wait()
	defer cancel()
	callOwn := func(addresses []string) {
		for _, address := range addresses {
			ownCalls.Go(func() { g.ask(ctx, anyoneAt(address, g.Board.config.Record.Name)) })
		}
	}
	known := g.ownAddresses()
	callOwn(known)
	answers := make(chan bool, len(witnesses))
	for _, w := range witnesses {
		calls.Go(func() { answers <- g.ask(ctx, anyoneAt(w.Overlay, w.Name)) })
	}
	for ended, answered := 0, 0; ended < len(witnesses) && 2*answered < len(witnesses); ended++ {
		if <-answers {
			answered++
		}
	}
	callOwn(slices.DeleteFunc(g.ownAddresses(), func(address string) bool { return slices.Contains(known, address) }))
	ownCalls.Wait()
}

// ask calls a peer until it has seen a notice of this run that is above all the earlier runs'.
func (g *Gossip) ask(ctx context.Context, peer roster.Peer) (answered bool) {
	for range maxRepeats {
		sent := g.Board.own()
		if _, err := g.call(ctx, peer, true); err != nil {
			break
		}
		answered = true
		if own := g.Board.own(); own.Standing == aside || slices.Equal(own.Seen, sent.Seen) {
			break
		}
	}
	return answered
}
