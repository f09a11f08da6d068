package sim

import (
	"slices"
	"strings"

	"github.com/loko-dns/loko/overlay"
)

func (p *proxy) receive(e *end, m message) {
	if p.world.trace != nil {
		about := ""
		if id := m.Object(); id != (overlay.ID{}) {
			about = " for " + nameOf(id)
		}
		p.world.log("%v > %v (link %d): %v%s", e.peer.proxy, p, e.link, m, about)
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
	if d.Err != nil && !strings.Contains(d.Err.Error(), "leads through this proxy") {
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
		p.input(func() { p.shape.Unlinked(p.now()) })
	}
}

// noteBreaks records when the node has stopped talking to a neighbour.
func (p *proxy) noteBreaks() {
	children := p.node.Status().Children
	left := func(child overlay.Link) bool { return !slices.Contains(children, child) }
	lostChild := !slices.Equal(p.children, children) && slices.ContainsFunc(p.children, left)
	if lostChild || p.parent != nil && p.parent != p.uplink {
		p.world.breaks = append(p.world.breaks, p.world.Now)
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
	return above, p.isRoot()
}
