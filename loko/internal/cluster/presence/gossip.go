package presence

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/roster"
)

// formerInterval is how often a root, or a proxy with no lease, calls its own former addresses.
const formerInterval = 10 * beat

// A Gossip makes a proxy's calls, and acts on what they show.
type Gossip struct {
	*Exchange
	// Members lists the tree's members, as cluster.Peers does.
	Members func() []roster.Peer
	Place   func() Place
	// Hint, unless it has no address, is a peer that the operator has named.
	Hint roster.Peer
	// Barred reports whether this copy must never act for its proxy.
	Barred func() bool
	// OnConflict is told of each conflict.
	OnConflict func(Conflict)

	// The rest belongs to the goroutine of Run.
	schedule             schedule
	hintHeard, hintNamed bool
	logged               []httpapi.Clone
}

type outcome struct {
	plan
	err error
}

// Run makes the calls until ctx ends. It follows [Gossip.Start].
func (g *Gossip) Run(ctx context.Context) {
	var calls sync.WaitGroup
	defer calls.Wait()
	outcomes := make(chan outcome, maxCalls)
	tick := time.NewTicker(newsGap)
	defer tick.Stop()
	for {
		place := g.Place()
		g.review(ctx, place)
		for _, p := range g.schedule.due(g.plans(place), view(g.Board, table.digest), clock.Now()) {
			calls.Go(func() { outcomes <- outcome{p, g.callPlanned(ctx, p)} })
		}
		select {
		case o := <-outcomes:
			g.schedule.done(o.target(), o.err != nil)
			g.noteHint(o)
		case <-g.Board.news:
		case <-tick.C:
		case <-ctx.Done():
			return
		}
	}
}

// review follows the proxy's record and its twins.
func (g *Gossip) review(ctx context.Context, place Place) {
	b := g.Board
	vacant := false
	b.update(func(r *run) {
		r.draft.Record = max(r.draft.Record, b.config.Roster.RecordVersion(b.config.Self))
		vacant = r.draft.Standing == aside && !r.outranked(b.table, clock.Now())
	})
	// Without a lease, the silence may be this copy's own.
	if vacant && place.Leased && !g.Barred() {
		g.claim(ctx, place)
	}
	g.reportConflict()
	g.logClones()
}

func (g *Gossip) reportConflict() {
	if conflict := g.Board.takeConflict(); conflict != noConflict {
		g.OnConflict(conflict)
	}
}

func (g *Gossip) plans(place Place) []plan {
	own := g.Board.own()
	plans := planMembers(g.others(), place, own.Cloned)
	for _, address := range g.ownAddresses() {
		p := plan{Peer: anyoneAt(address, g.Board.config.Record.Name), neighbour: own.Cloned}
		if place.Root || !place.Leased {
			p.interval = formerInterval
		}
		if address != own.Overlay && address != g.Hint.Overlay {
			plans = append(plans, p)
		}
	}
	if g.Hint.Overlay != "" && (!place.Leased || place.Root && !g.hintHeard) {
		plans = append(plans, plan{Peer: g.Hint, interval: beat})
	}
	return plans
}

func (g *Gossip) others() []roster.Peer {
	return slices.DeleteFunc(g.Members(), func(p roster.Peer) bool { return p.ID == g.Board.config.Self })
}

// ownAddresses returns every overlay address that this proxy is known to have had.
func (g *Gossip) ownAddresses() []string {
	b := g.Board
	addresses := []string{b.config.Record.Overlay, b.config.Roster.Recorded(b.config.Self).Overlay}
	for _, n := range view(b, b.run.others) {
		addresses = append(addresses, n.Overlay)
	}
	slices.Sort(addresses)
	return slices.DeleteFunc(slices.Compact(addresses), func(address string) bool { return address == "" })
}

func (g *Gossip) callPlanned(ctx context.Context, p plan) error {
	if p.ID != (keyspace.ID{}) {
		return g.callMember(ctx, p.Peer)
	}
	_, err := g.call(ctx, p.Peer, false)
	return err
}

// noteHint says once why an address that the operator gave is of no use. An
// invite's is not complained of: it stays in the configuration long after its use.
func (g *Gossip) noteHint(o outcome) {
	if o.target() != (target{address: g.Hint.Overlay}) {
		return
	}
	g.hintHeard = g.hintHeard || o.err == nil
	if !g.hintHeard && !g.hintNamed && g.Hint.Key == nil {
		g.hintNamed = true
		g.Board.config.Log.Warn("no member answers at the address to join; still trying: "+
			"check that it is the overlay address of a proxy of this tree", "address", g.Hint.Overlay, "error", o.err)
	}
}

func (g *Gossip) logClones() {
	log, clones := g.Board.config.Log, g.Board.Clones()
	for _, c := range clones {
		same := func(old httpapi.Clone) bool { return old.ID == c.ID && slices.Equal(old.Addresses, c.Addresses) }
		if !slices.ContainsFunc(g.logged, same) {
			log.Error("copies of one proxy's data folder are running: "+httpapi.CloneAdvice,
				"proxy", c.Name, "addresses", strings.Join(c.Addresses, " and "))
		}
	}
	for _, old := range g.logged {
		if !slices.ContainsFunc(clones, func(c httpapi.Clone) bool { return c.ID == old.ID }) {
			log.Info("a second copy of a proxy is no longer heard from", "proxy", old.Name)
		}
	}
	g.logged = clones
}
