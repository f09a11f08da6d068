package sim

import (
	"slices"
	"strings"

	"github.com/loko-dns/loko/overlay"
)

// patience is how many leases a proxy stays with a parent that gives it none.
const patience = 3

// dial moves the proxy under a parent.
func (p *proxy) dial(parent *proxy) {
	w := p.world
	if parent.node == nil {
		p.redialSoon()
		return
	}
	up := w.connect(p, parent)
	w.log("%v dials %v on link %d", p, parent, up.link)
	w.cyclesPossible = w.cyclesPossible || parent.index > p.index
	p.uplink = up
	parent.input(func() { parent.node.Adopt(up.link) })
	p.input(func() { p.node.Attach(up.link) })
	if parent.index > p.index {
		p.watch(up)
	}
}

// watch gives up on a parent that may be below this proxy. Nobody is leased in
// such a ring, so nobody sends the path that would show it. Any other link is
// left alone: the node must recover on it by itself.
func (p *proxy) watch(up *end) {
	p.later(patience*p.world.config.Lease, func() {
		switch {
		case p.uplink != up:
		case p.node.Status().Leased:
			p.watch(up)
		default:
			p.uplink = nil
			p.redial()
		}
	})
}

// redial tries the planned parent or, if that is down, any proxy planned above.
func (p *proxy) redial() {
	if w := p.world; p.uplink == nil {
		parent := w.proxies[w.parents[p.index]]
		if parent.node == nil {
			parent = pick(w.random, w.proxies[:p.index]...)
		}
		p.dial(parent)
	}
}

func (p *proxy) redialSoon() { p.later(p.world.upTo(p.world.config.Lease/2), p.redial) }

// detach leaves the parent in good order, and comes back soon.
func (p *proxy) detach() {
	p.uplink = nil
	p.input(p.node.Detach)
	p.redialSoon()
}

func (p *proxy) receive(e *end, m message) {
	if p.world.trace != nil {
		p.world.log("%v > %v (link %d): %v", e.peer.proxy, p, e.link, m)
	}
	p.input(func() { p.node.Receive(e.link, m) })
}

func (p *proxy) disconnected(e *end) {
	if p.ends[e.link] == e {
		p.world.log("%v loses link %d", p, e.link)
		e.closed = true
		p.input(func() { p.node.Disconnect(e.link) })
		p.forget(e)
	}
}

// dropped closes a link for the node. Every proxy is honest, so the only error
// that it may give is a ring in the tree.
func (p *proxy) dropped(d overlay.Drop) {
	w := p.world
	w.log("%v drops link %d: %v", p, d.Link, d.Err)
	if d.Err != nil && (!w.cyclesPossible || !strings.Contains(d.Err.Error(), "leads through this proxy")) {
		w.fail("%v dropped honest link %d: %w", p, d.Link, d.Err)
	}
	if e := p.ends[d.Link]; e != nil {
		w.hangUp(e)
		p.forget(e)
	}
}

func (p *proxy) forget(e *end) {
	delete(p.ends, e.link)
	if p.uplink == e {
		p.uplink = nil
		p.redialSoon()
	}
}

// noteBreaks records when the node has stopped talking to a neighbour.
func (p *proxy) noteBreaks() {
	children := p.node.Status().Children
	left := func(child overlay.Link) bool { return !slices.Contains(children, child) }
	if p.parent != nil && p.parent != p.uplink || !slices.Equal(p.children, children) && slices.ContainsFunc(p.children, left) {
		p.world.breaks = append(p.world.breaks, p.world.now)
	}
	p.parent, p.children = p.uplink, children
}

// ancestors returns the proxies above p as the links now stand, and whether they
// reach the root.
func (p *proxy) ancestors() (above []*proxy, rooted bool) {
	for p.uplink != nil && len(above) < len(p.world.proxies) {
		p = p.uplink.peer.proxy
		above = append(above, p)
	}
	return above, p.index == 0
}
