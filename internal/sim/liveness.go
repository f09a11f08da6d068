package sim

import (
	"slices"

	"github.com/loko-dns/loko/internal/sim/history"
	"github.com/loko-dns/loko/overlay"
)

// checkRecovery demands, of a tree whose faults are over, that every request
// succeeds at every proxy and that all copies converge.
func (l *workload) checkRecovery() {
	for _, p := range l.proxies {
		if !p.node.Status().Leased || len(p.requests) > 0 {
			l.fail("%v has no lease, or has left %d request(s) unanswered", p, len(p.requests))
		}
	}
	// Reads come first, for an update would heal a copy that is wrong.
	l.checkCopies()
	l.atEveryProxy(func(c *client, p *proxy, o *object, done func(error)) { l.update(c, p, o, false, done) })
	l.checkTransactions()
	l.checkCopies()
	l.atEveryProxy(func(_ *client, p *proxy, o *object, done func(error)) {
		if o.traits&confined == 0 {
			done(nil)
		} else {
			l.locate(p, o, done)
		}
	})
}

// checkTransactions has all proxies at once update and read the same objects, in
// different orders. Every one must succeed.
func (l *workload) checkTransactions() {
	l.atEveryProxy(func(c *client, p *proxy, o *object, done func(error)) {
		if !slices.Contains(l.shared[:min(len(l.shared), 2)], o) {
			done(nil)
			return
		}
		t := &causalClient{client: *c, known: map[*object]state{}}
		l.transact(t, p, l.someShared(), false, func(err error) {
			if err != nil {
				l.fail("%w", &history.Violation{
					Promise: progress, Detail: "with no faults left, one failed: " + err.Error(),
				})
			}
			l.readAll(t, p, l.someShared(), done)
		})
	})
}

func (l *workload) checkCopies() {
	l.runFor(l.config.Lease) // for the last backups to reach the root's disk
	final := func(id overlay.ID) state { return l.committed()[id].state }
	for _, p := range l.proxies {
		for _, o := range l.objects {
			c, want := p.copies[o.id], final(o.id)
			mustHold := c.Subscribed || l.ledger.Describe(want).Everywhere
			if mustHold && (c.State != want || !c.Subscribed || p.disk.objects[o.id].state != want) {
				l.fail("%v shows %+v of %s and has saved %v, but the root has %v", p, c.State, o.name,
					p.disk.objects[o.id].state, want)
			}
		}
		if cached, limit := p.node.Status().Cached, l.config.CacheLimit; limit > 0 && cached > limit {
			l.fail("%v caches %d objects, past its limit of %d", p, cached, limit)
		}
	}
	// Fresh goes first, after which even a local read must be up to date.
	for _, level := range []overlay.Level{
		overlay.Fresh, overlay.Local, overlay.Bounded, overlay.Cluster, overlay.Linearizable,
	} {
		l.atEveryProxy(func(c *client, p *proxy, o *object, done func(error)) {
			l.read(c, p, o, level, func(s state, err error) {
				if err == nil && s != final(o.id) {
					l.fail("a %v of %s at %v saw %v, but the root has %v", kindOf[level], o.name, p, s, final(o.id))
				}
				done(err)
			})
		})
	}
}

// maxProbed bounds the proxies that are sent requests, for an update from each
// to all would cost the square of their number.
const maxProbed = 16

// atEveryProxy does something to every object at every proxy, or at a sample of
// a large tree, and waits for it.
func (l *workload) atEveryProxy(do func(*client, *proxy, *object, func(error))) {
	timeout, waiting := 4*l.config.Lease, 0
	stride := (len(l.proxies) + maxProbed - 1) / maxProbed
	for i := 0; i < len(l.proxies); i += stride {
		p := l.proxies[i]
		for _, o := range l.objects {
			waiting++
			do(&client{timeout: timeout}, p, o, func(err error) {
				waiting--
				if err != nil {
					l.fail("with no faults left, %v failed: %w", l.ops[len(l.ops)-1], err)
				}
			})
		}
	}
	for end := l.Now + 2*timeout; waiting > 0 && l.failure == nil; {
		if !l.Step(end) {
			l.fail("%d request(s) outlived their time-outs", waiting)
		}
	}
}
