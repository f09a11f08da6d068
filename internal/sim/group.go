package sim

import (
	"maps"
	"time"

	"github.com/loko-dns/loko/overlay"
)

// confirmsPerLease is how often a leader asks its quorum whether it still leads.
const confirmsPerLease = 6

// A group stands for Raft by what it promises: one log, which only the leader of
// the latest term can add to, and only with a quorum. A leader that has been
// deposed runs on until it hears of that.
type group struct {
	*world
	members []*proxy
	leader  *proxy
	term    uint32
	// objects is the state that the log has reached.
	objects map[overlay.ID]stored
}

func newGroup(w *world, size int) *group {
	return &group{world: w, members: w.proxies[:size], objects: map[overlay.ID]stored{}}
}

// able reports whether a member can be heard from.
func (g *group) able(p *proxy) bool {
	return p.up() && g.Now >= max(p.pausedUntil, p.isolatedUntil)
}

// quorum returns the able members, or nil if they are too few.
func (g *group) quorum() (able []*proxy) {
	for _, p := range g.members {
		if g.able(p) {
			able = append(able, p)
		}
	}
	if 2*len(able) <= len(g.members) {
		return nil
	}
	return able
}

func (g *group) leads(p *proxy) bool { return p.term == g.term && g.able(p) && g.quorum() != nil }

// watch holds an election when the leader has been silent for a while.
func (g *group) watch(silent time.Duration) {
	lease := g.config.Lease
	tick := g.upTo(lease / confirmsPerLease)
	g.After(tick, func() {
		if g.group != g {
			return // a restore has replaced it
		}
		silent += tick
		if g.leads(g.leader) {
			silent = 0
		} else if silent > lease/2 && g.campaign() {
			silent = 0
		}
		g.watch(silent)
	})
}

// campaign elects any member, if there is a quorum.
func (g *group) campaign() bool {
	able := g.quorum()
	if able != nil {
		g.onHarm(g.leader, g.config.Lease)
		g.elect(pick(g.random, able...))
		g.onHarm(g.leader, 0)
	}
	return able != nil
}

// elect restarts a member's node as the root, with all that the log holds.
func (g *group) elect(p *proxy) {
	g.term++
	g.elections++
	g.leader = p
	g.log("%v is elected for term %d", p, g.term)
	p.crash()
	maps.Copy(p.disk.objects, g.objects)
	wait, elected := g.config.Lease, p.now()
	if g.term == 1 {
		wait = 0
	}
	p.bootAs(func() {
		p.node.Lead(p.term, wait)
		p.node.LimitLease(elected)
	})
	p.term = g.term
	g.confirm(p)
}

func (g *group) roundTrip(p *proxy) time.Duration { return p.roundTrip(pick(g.random, g.members...)) }

// confirm keeps renewing a leader's lease, and in the end has it step down.
func (g *group) confirm(p *proxy) {
	p.later(g.config.Lease/confirmsPerLease, func() {
		asked, trip := p.now(), g.roundTrip(p)
		switch {
		case g.leads(p):
			p.later(trip, func() { p.input(func() { p.node.LimitLease(asked) }) })
		case p.term != g.term && g.able(p) && g.percent(25):
			g.stepDown(p)
			return
		}
		g.confirm(p)
	})
}

func (g *group) stepDown(p *proxy) {
	g.log("%v steps down", p)
	g.onHarm(p, 0)
	p.crash()
	p.boot()
}

// commit adds a batch to the log. If it cannot, the node is never told, and the
// leader steps down when it is next able to.
func (g *group) commit(p *proxy, batch []overlay.Write[state, update]) {
	half := g.roundTrip(p)/2 + g.upTo(p.disk.latency)
	var try func()
	try = func() {
		switch {
		case g.leads(p):
			p.apply(batch, g.objects)
			p.later(half, func() {
				p.apply(batch, p.disk.objects)
				p.input(func() { p.node.Written(nil) })
			})
		case p.term == g.term:
			p.later(g.config.Lease/confirmsPerLease, try)
		}
	}
	p.later(half, try)
}
