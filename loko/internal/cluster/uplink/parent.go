package uplink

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
	"github.com/loko-dns/loko/loko/internal/cluster/identity"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
)

const (
	// leaveTimeout bounds the wait for the children to move on, and then that for
	// the parent to hear that we are leaving.
	leaveTimeout = 2 * time.Second
)

var errHungUp = errors.New("it hung up")

// An uplink does for a [shape.Machine] what it asks: it probes, dials and attaches.
type uplink struct {
	*Links
	machine *shape.Machine
	link    *engine.Link // nil without a parent
	parent  keyspace.ID

	// pending probes and dials run beside the machine's goroutine, and send it what to do next.
	pending sync.WaitGroup
	results chan func()
}

// KeepParent holds a link to a parent until ctx ends. If closing has ended too,
// it first lets the children move on.
func (l *Links) KeepParent(ctx, closing context.Context) {
	u := &uplink{Links: l, machine: shape.New(l.shapeConfig(), clock.Now()), results: make(chan func())}
	defer u.pending.Wait()
	defer l.reparenting.Store(false)
	l.uplink.Store(u)
	defer l.uplink.Store(nil)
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
			l.Log.Warn("no link to the parent; looking for one",
				"parent", u.nameOf(u.parent), "error", cmp.Or(u.link.Err(), errHungUp))
			u.link.Close()
			u.link = nil
			u.machine.Unlinked(clock.Now())
		case <-l.Engine.Shifts():
		case <-timer.C:
		case <-ctx.Done():
		}
	}
	if u.link != nil {
		if closing.Err() != nil {
			u.leave()
		} else {
			u.release()
		}
		u.link.Close()
	}
}

func (l *Links) shapeConfig() shape.Config {
	me := l.Identity.Get()
	c := shape.Config{
		Self: shape.Member{ID: shape.ID(me.Self), Region: l.Region}, Seed: rand.Uint64(), Lease: l.Lease,
		Root: shape.ID(me.LastRoot), Joining: l.Directory.State().Version() == 0, Fixed: l.FixedParent,
		Report: l.report,
		Members: func() (members []shape.Member) {
			for _, m := range l.Roster.All() {
				members = append(members, shape.Member{ID: shape.ID(m.ID), Region: m.Region})
			}
			return members
		},
		Roots: func() (roots []shape.ID) {
			for _, id := range l.Directory.Roots() {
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
	view := u.Engine.View()
	out := u.machine.Step(clock.Now(), view)
	u.reparenting.Store(out.Reparenting)
	for _, id := range out.Probes {
		u.pending.Go(func() {
			if report, rtt, err := u.Peers.Probe(ctx, id); err != nil {
				u.deliver(ctx, func() { u.machine.Missed(id) })
			} else {
				u.deliver(ctx, func() { u.machine.Heard(clock.Now(), id, rtt, report) })
			}
		})
	}
	for _, c := range out.Calls {
		u.pending.Go(func() { u.call(ctx, c) })
	}
	if out.Dial != (shape.ID{}) {
		u.pending.Go(func() {
			conn, err := u.Peers.DialMember(ctx, out.Dial, engine.Protocol)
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
		u.Log.Warn("no link to the parent; looking for one", "parent", u.nameOf(parent), "error", err)
		u.machine.Refused()
		return
	}
	u.parent = parent
	u.link = u.Engine.Attach(conn, parent, max(u.Lease, engine.MinSilence))
	if _, err := u.Peers.Locate(parent); err != nil {
		u.link.Close() // it was removed during the dial
	}
	u.Log.Info("attached", "parent", u.nameOf(parent))
	u.machine.Linked(clock.Now(), shape.ID(parent))
}

func (u *uplink) nameOf(id keyspace.ID) string {
	member, _ := u.Peers.Locate(id)
	return cmp.Or(member.Name, id.String())
}

// remember saves the proxy's place, for its next start.
func (u *uplink) remember(root keyspace.ID) {
	parent, err := u.Peers.Locate(u.parent)
	if me := u.Identity.Get(); err != nil || me.LastRoot == root && reflect.DeepEqual(me.Parent, &parent) {
		return
	}
	err = u.Disk.Do(func() error {
		return u.Identity.Update(func(i *identity.Identity) { i.Parent, i.LastRoot = &parent, root })
	})
	if err != nil {
		u.Log.Warn("cannot save the proxy's place in the tree", "error", err)
	}
}

// leave serves the children until they have moved, and then lets go of the
// lease, so that no query is marked stale and no write waits.
func (u *uplink) leave() {
	e := u.Engine
	// Only a proxy that reaches the root can expect its children to.
	if e.View().Rooted {
		e.Leave()
		u.await(func() bool { v := e.View(); return v.Children == 0 || !v.Leased })
	}
	e.Detach()
	u.await(func() bool { return false })
}

// release lets go of the lease at a proxy that has been elected, so that a parent
// which is handing over need not wait for its end. One that is dead is not waited for long.
func (u *uplink) release() {
	u.Engine.Detach()
	select {
	case <-u.link.Done():
	case <-time.After(u.Lease / 6):
	}
}

// await waits for a condition on the node's standing, or for the link to end.
func (u *uplink) await(done func() bool) {
	for timeout := time.After(leaveTimeout); !done(); {
		select {
		case <-u.Engine.Shifts():
		case <-u.link.Done():
			return
		case <-timeout:
			return
		}
	}
}
