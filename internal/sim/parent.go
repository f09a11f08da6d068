package sim

import (
	"encoding/binary"
	"time"

	"github.com/loko-dns/loko/internal/plan/shape"
	"github.com/loko-dns/loko/overlay"
)

const (
	// revision is that of the protocol on every link.
	revision = 5
	// handshakeTrips is how many round trips TCP, TLS and the listener's verdict take.
	handshakeTrips = 3
	// A proxy waits so many thirds of a lease for a dial, and for each step of
	// leaving. At the default lease these are the real proxy's times.
	dialThirds, leaveThirds = 5, 2
)

// shaping holds the settings by which proxies choose their parents.
type shaping struct {
	members     []shape.Member
	maxChildren int
	fixed       bool
	// joining makes a proxy's first start that of a newcomer.
	joining bool
	// frozen keeps proxies that have a lease where they are.
	frozen bool
	moves  int
	// onReach is told of each connection that a proxy takes, and onCall of each offer that one makes.
	onReach func(from, to *proxy)
	onCall  func(*proxy, shape.Call)
}

func (w *world) proxyOf(id shape.ID) *proxy { return w.proxies[binary.BigEndian.Uint64(id[:])-1] }

func (p *proxy) seekParent() {
	w := p.world
	p.shape = shape.New(shape.Config{
		Self: w.members[p.index], Seed: w.random.Uint64(), Lease: w.config.Lease,
		Parent: p.saved.parent, Root: p.saved.root, Joining: w.joining && p.boots == 1, Fixed: w.fixed,
		Members: func() []shape.Member { return w.members }, Report: p.report,
		Roots: func() (roots []shape.ID) {
			if w.group != nil {
				for _, member := range w.group.members {
					roots = append(roots, member.id())
				}
			}
			return roots
		},
	}, p.now())
}

// reshape steps the proxy's machine, and does as it asks.
func (p *proxy) reshape() {
	w := p.world
	if p.shape == nil || p.leaving {
		return
	}
	view := shape.ViewOf(p.node)
	if view.Leased && p.uplink != nil {
		p.saved.parent, p.saved.root = p.uplink.peer.proxy.id(), view.Path[0]
		if w.frozen {
			return
		}
	}
	out := p.shape.Step(p.now(), view)
	p.restless = out.Reparenting
	for _, id := range out.Probes {
		p.probe(w.proxyOf(id))
	}
	for _, c := range out.Calls {
		p.call(c)
	}
	if out.Dial != (shape.ID{}) {
		parent := w.proxyOf(out.Dial)
		p.reach(parent, func() { p.attach(parent) }, p.shape.Refused)
	}
	p.stepBy(w.Now + p.clock.wait(min(max(out.Wake-p.now(), 0), time.Minute)))
}

// reach connects to another proxy, and then calls one of two functions.
func (p *proxy) reach(to *proxy, connected, failed func()) {
	w := p.world
	timeout := w.config.Lease * dialThirds / 3
	wait := max(w.Now, p.isolatedUntil, to.isolatedUntil, to.pausedUntil) - w.Now + handshakeTrips*p.roundTrip(to)
	p.later(min(wait, timeout), func() {
		if wait < timeout && to.up() {
			w.onReach(p, to)
			connected()
		} else {
			p.input(failed)
		}
	})
}

func (p *proxy) roundTrip(to *proxy) time.Duration {
	delay := p.world.delay(p.index, to.index)
	return 2*delay + p.world.upTo(delay/2+1)
}

// report is the proxy's answer to a probe.
func (p *proxy) report(asker shape.ID) shape.Report {
	r := shape.ReportOf(p.node, asker, func(link overlay.Link) (peer shape.ID) {
		if e := p.ends[link]; e != nil {
			peer = e.peer.proxy.id()
		}
		return peer
	})
	r.Reparenting, r.Region, r.MaxChildren = p.restless, p.world.members[p.index].Region, p.world.maxChildren
	return r
}

func (p *proxy) probe(to *proxy) {
	p.reach(to, func() {
		r, rtt := to.report(p.id()), p.roundTrip(to)
		p.later(2*rtt, func() { p.input(func() { p.shape.Heard(p.now(), to.id(), rtt, r) }) })
	}, func() { p.shape.Missed(to.id()) })
}

// call makes an offer to another proxy. One that dies before it answers has refused.
func (p *proxy) call(c shape.Call) {
	w := p.world
	to, machine := w.proxyOf(c.Peer), p.shape
	w.log("%v offers %v a move under %v (go: %t)", p, to, w.proxyOf(c.To), c.Go)
	agreed := false
	answered := func() { machine.Answered(p.now(), c, agreed) }
	p.reach(to, func() {
		to.input(func() {
			agreed = to.shape != nil && to.shape.Offered(to.now(), shape.ViewOf(to.node), p.id(), c.Offer)
		})
		p.later(2*turnaround+p.roundTrip(to), func() { p.input(answered) })
	}, answered)
	w.onCall(p, c)
}

// attach moves the proxy under a parent.
func (p *proxy) attach(parent *proxy) {
	w := p.world
	if p.leaving {
		return
	}
	up := w.connect(p, parent)
	w.log("%v attaches to %v on link %d", p, parent, up.link)
	if p.saved.parent != parent.id() {
		w.moves++
	}
	if p.node.Standing().ParentLeaving {
		w.onHarm(p, 0)
	}
	p.uplink = up
	parent.input(func() {
		parent.node.Adopt(up.link)
		parent.node.ExtendTo(up.link, revision)
		parent.node.Identify(up.link, p.id())
	})
	p.input(func() {
		p.node.Attach(up.link)
		p.node.ExtendTo(up.link, revision)
		p.shape.Linked(p.now(), parent.id())
	})
}

// detach leaves the parent in good order, and looks for one again.
func (p *proxy) detach() { p.input(p.node.Detach) }

// leave stops the proxy as SIGTERM does, and then calls gone.
func (p *proxy) leave(gone func()) {
	n := p.node
	p.leaving = true
	if p.uplink != nil && n.Standing().Rooted {
		p.input(n.Leave)
	}
	p.await(func() bool { s := n.Standing(); return p.uplink == nil || s.Children == 0 || !s.Leased }, func() {
		p.input(n.Detach)
		p.await(func() bool { return p.uplink == nil }, func() {
			p.world.onHarm(p, 0)
			p.crash()
			gone()
		})
	})
}

// await calls then once a condition holds, or the proxy has waited long enough.
func (p *proxy) await(condition func() bool, then func()) {
	const poll = 2 * time.Millisecond
	deadline := p.world.Now + p.world.config.Lease*leaveThirds/3
	var look func()
	look = func() {
		if condition() || p.world.Now >= deadline {
			then()
		} else {
			p.later(poll, look)
		}
	}
	p.later(poll, look)
}
