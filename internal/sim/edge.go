package sim

import (
	"time"

	"github.com/loko-dns/loko/overlay"
)

// An edge answers reads from published copies without asking the node, by the
// rules of the DNS frontend.
type edge struct {
	copies map[overlay.ID]overlay.Copy[state]
	lease  time.Duration
}

func (p *proxy) publish(copies []overlay.Copy[state], lease time.Duration) {
	for _, c := range copies {
		if p.world.trace != nil {
			p.world.log("%v shows %s: version %d (value %d, mode %d), subscribed %t, evicted %t",
				p, nameOf(c.Object), c.State.number, c.State.value, c.State.mode, c.Subscribed, c.Evicted)
		}
		p.world.checkBranch(p, c)
		p.copies[c.Object] = c
		if c.Evicted {
			delete(p.copies, c.Object)
		}
	}
	p.lease = lease
}

// answer returns the copy, and whether the read's level allows it.
func (e *edge) answer(read overlay.Read, now time.Duration) (state, bool) {
	c, held := e.copies[read.Object]
	switch read.Level {
	case overlay.Local:
		return c.State, held
	case overlay.Fresh:
		return c.State, c.Subscribed && now < e.lease
	case overlay.Bounded:
		if c.Subscribed {
			c.AsOf = max(c.AsOf, e.lease)
		}
		if c.State.traits&lagBounded != 0 {
			held = (c.Subscribed || c.Trailing) && now < e.lease
		}
		// The clock may be 1% slow.
		return c.State, held && now-c.AsOf < read.Bound-read.Bound/100
	default:
		return state{}, false
	}
}

// read asks the node, as the API does.
func (p *proxy) read(read overlay.Read, done func(overlay.Reply[state])) {
	read.Request = p.request(done)
	p.input(func() { p.node.Read(read) })
}

// query tries the edge first, as DNS does. After a pause it runs before the node
// has learned the time.
func (p *proxy) query(read overlay.Read, done func(overlay.Reply[state])) {
	read.Request = p.request(done)
	p.later(max(p.pausedUntil-p.world.Now, 1), func() {
		s, ok := p.answer(read, p.now())
		if !ok {
			p.input(func() { p.readForQuery(read) })
			return
		}
		delete(p.requests, read.Request)
		p.input(func() { p.node.Served(read.Object, 1) })
		done(overlay.Reply[state]{State: s})
	})
}

func (p *proxy) submit(s overlay.Submission[update], done func(overlay.Reply[state])) {
	s.Request = p.request(done)
	p.input(func() { p.node.Submit(s) })
}
