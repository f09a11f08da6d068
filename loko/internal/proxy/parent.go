package proxy

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"reflect"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/plan/shape"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
)

const (
	// minSilence keeps a short lease from ending links on a busy machine.
	minSilence = 2 * time.Second
	// leaveTimeout bounds the wait for the children to move on, and then that for
	// the parent to hear that we are leaving.
	leaveTimeout = 2 * time.Second
)

var errHungUp = errors.New("it hung up")

// An uplink does for a [shape.Machine] what it asks: it probes, dials and attaches.
type uplink struct {
	*Proxy
	machine *shape.Machine
	link    *engine.Link // nil without a parent
	parent  keyspace.ID

	// errands run beside the machine's goroutine, and send it what to do next.
	errands sync.WaitGroup
	results chan func()
}

// keepParent holds a link to a parent until ctx ends.
func (p *Proxy) keepParent(ctx context.Context) {
	u := &uplink{Proxy: p, machine: shape.New(p.shapeConfig(), clock.Now()), results: make(chan func())}
	defer u.errands.Wait()
	defer p.restless.Store(false)
	e := p.engine.Load()
	timer := time.NewTimer(0)
	defer timer.Stop()
	for ctx.Err() == nil {
		timer.Reset(u.step(ctx) - clock.Now())
		var ended <-chan struct{}
		if u.link != nil {
			ended = u.link.Done()
		}
		select {
		case result := <-u.results:
			result()
		case <-ended:
			p.log.Warn("no link to the parent; looking for one", "parent", u.nameOf(u.parent), "error", cmp.Or(u.link.Err(), errHungUp))
			u.link.Close()
			u.link = nil
			u.machine.Unlinked(clock.Now())
		case <-e.Shifts():
		case <-timer.C:
		case <-ctx.Done():
		}
	}
	if u.link != nil {
		if p.life.Err() != nil {
			u.leave()
		}
		u.link.Close()
	}
}

func (p *Proxy) shapeConfig() shape.Config {
	me := p.identity.get()
	c := shape.Config{
		Self: shape.Member{ID: shape.ID(p.self), Region: p.config.Region}, Seed: rand.Uint64(), Lease: p.config.Lease,
		Root: shape.ID(me.LastRoot), Joining: p.catalog.directory().Version() == 0, Fixed: p.config.FixedParent,
		Members: func() (members []shape.Member) {
			for _, m := range p.catalog.roster.all() {
				members = append(members, shape.Member{ID: shape.ID(m.ID), Region: m.Region})
			}
			return members
		},
		Roots: func() (roots []shape.ID) {
			for _, id := range p.catalog.roots() {
				roots = append(roots, shape.ID(id))
			}
			return roots
		},
	}
	if me.Parent != nil {
		c.Parent = shape.ID(me.Parent.ID)
	}
	return c
}

// step runs the machine, and returns when to do so again.
func (u *uplink) step(ctx context.Context) time.Duration {
	view := u.engine.Load().View()
	out := u.machine.Step(clock.Now(), view)
	u.restless.Store(out.Reparenting)
	for _, id := range out.Probes {
		u.errands.Go(func() {
			if report, rtt, err := u.probe(ctx, id); err != nil {
				u.deliver(ctx, func() { u.machine.Missed(id) })
			} else {
				u.deliver(ctx, func() { u.machine.Heard(clock.Now(), id, rtt, report) })
			}
		})
	}
	if out.Dial != (shape.ID{}) {
		u.errands.Go(func() {
			conn, err := u.dialMember(ctx, out.Dial, engine.Protocol)
			if !u.deliver(ctx, func() { u.attach(keyspace.ID(out.Dial), conn, err) }) && err == nil {
				conn.Close()
			}
		})
	}
	if view.Leased && u.link != nil && len(view.Path) > 0 {
		u.remember(keyspace.ID(view.Path[0]))
	}
	return out.Wake
}

func (u *uplink) deliver(ctx context.Context, result func()) bool {
	select {
	case u.results <- result:
		return true
	case <-ctx.Done():
		return false
	}
}

// attach takes the outcome of a dial. The node itself ends the link to an earlier
// parent, once the subtree has let go of the lease.
func (u *uplink) attach(parent keyspace.ID, conn *transport.Conn, err error) {
	if err != nil {
		u.log.Warn("no link to the parent; looking for one", "parent", u.nameOf(parent), "error", err)
		u.machine.Refused()
		return
	}
	u.parent, u.link = parent, u.engine.Load().Attach(conn, parent, max(u.config.Lease, minSilence))
	if _, err := u.locate(parent); err != nil {
		u.link.Close() // it was removed during the dial
	}
	u.log.Info("attached", "parent", u.nameOf(parent))
	u.machine.Linked(clock.Now(), shape.ID(parent))
}

func (u *uplink) nameOf(id keyspace.ID) string {
	member, _ := u.locate(id)
	return cmp.Or(member.Name, id.String())
}

// remember saves the proxy's place, for its next start.
func (u *uplink) remember(root keyspace.ID) {
	parent, err := u.locate(u.parent)
	if me := u.identity.get(); err != nil || me.LastRoot == root && reflect.DeepEqual(me.Parent, &parent) {
		return
	}
	if err := u.identity.update(func(i *identity) { i.Parent, i.LastRoot = &parent, root }); err != nil {
		u.log.Warn("cannot save the proxy's place in the tree", "error", err)
	}
}

// leave serves the children until they have moved, and then lets go of the
// lease, so that no query is marked stale and no write waits.
func (u *uplink) leave() {
	e := u.engine.Load()
	// Only a proxy that reaches the root can expect its children to.
	if e.View().Rooted {
		e.Leave()
		u.await(func() bool { v := e.View(); return v.Children == 0 || !v.Leased })
	}
	e.Detach()
	u.await(func() bool { return false })
}

// await waits for a condition on the node's standing, or for the link to end.
func (u *uplink) await(done func() bool) {
	for timeout := time.After(leaveTimeout); !done(); {
		select {
		case <-u.engine.Load().Shifts():
		case <-u.link.Done():
			return
		case <-timeout:
			return
		}
	}
}
