package sim

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/sim/history"
	"github.com/loko-dns/loko/overlay"
)

// The real proxy's defaults.
const (
	defaultLease  = 3 * time.Second
	queryPatience = 500 * time.Millisecond
)

// A stage is a world in which a test injects the faults.
type stage struct {
	testing.TB
	*workload
	plan *faultPlan
}

// newStage returns a world, not yet started, with an object of each mode given.
func newStage(t testing.TB, seed uint64, tree topology, modes ...mode) *stage {
	w := newWorld(rand.New(rand.NewPCG(seed, 0)), tree, overlay.Config[state, update]{Lease: defaultLease})
	l := &workload{recorder: newRecorder(w), levels: allLevels, updates: 20, think: defaultLease / 20}
	for i, m := range modes {
		id := numbered(uint64(i) + 1)
		l.objects = append(l.objects, &object{id: id, name: nameOf(id), mode: m, hotspot: w.proxies[0]})
	}
	return &stage{t, l, newFaultPlan(w)}
}

// seven is a full binary tree, 20 ms from one proxy to the next.
var seven = topology{parents: []int{0, 0, 0, 1, 1, 2, 2}, delay: func(int, int) time.Duration { return 20 * time.Millisecond }}

// onSeven plays a scenario at several seeds, with clients running. The root is a
// group if roots is more than one.
func onSeven(t *testing.T, roots int, scenario func(*stage)) {
	for seed := range scenarioSeeds() {
		s := newStage(t, seed, seven, everywhere, onDemand)
		if s.fixed = seed%2 == 1; roots > 1 {
			s.group = newGroup(s.world, roots)
		}
		s.begin()
		s.start(6)
		s.runFor(defaultLease + s.upTo(defaultLease))
		scenario(s)
		if s.end(); t.Failed() {
			t.Fatalf("at seed %d", seed)
		}
	}
}

func scenarioSeeds() uint64 {
	if *seedCount > 0 {
		return *seedCount
	}
	if testing.Short() {
		return 1
	}
	return 2
}

// begin starts the proxies and creates the objects.
func (s *stage) begin() {
	s.world.start()
	s.within(time.Minute, "the tree forms", s.whole)
	for _, o := range s.objects {
		s.write(s.root(), o)
	}
}

func (s *stage) end() {
	s.Helper()
	if err := s.finish(s.plan); err != nil {
		s.Error(err)
	}
}

// within runs the world until a condition holds, and returns how long that took.
func (s *stage) within(limit time.Duration, what string, condition func() bool) time.Duration {
	s.Helper()
	began := s.Now
	for !condition() {
		if s.runFor(10 * time.Millisecond); s.failure != nil || s.Now > began+limit {
			s.Fatalf("not within %v: %s (%v)", limit, what, s.failure)
		}
	}
	return s.Now - began
}

// whole reports whether the running proxies form one tree, and all are current.
func (s *stage) whole() bool {
	return !slices.ContainsFunc(s.proxies, func(p *proxy) bool {
		above, rooted := p.ancestors()
		down := func(p *proxy) bool { return !p.up() }
		return p.up() && (!rooted || p.now() >= p.lease || slices.ContainsFunc(above, down))
	})
}

// write sends updates until one is acknowledged, and returns how long that took.
func (s *stage) write(p *proxy, o *object) time.Duration {
	s.Helper()
	acknowledged := false
	var try func()
	try = func() {
		s.update(&client{timeout: 2 * defaultLease}, p, o, false, func(err error) {
			if acknowledged = err == nil; !acknowledged {
				s.After(time.Millisecond, try)
			}
		})
	}
	try()
	return s.within(time.Minute, "an update is acknowledged", func() bool { return acknowledged })
}

// kill crashes a proxy. Half of the time its neighbours hear nothing until their
// links have been silent for a lease.
func (s *stage) kill(p *proxy) {
	if s.onHarm(p, defaultLease); s.percent(50) {
		p.isolatedUntil = s.Now + defaultLease
	}
	p.crash()
}

// A tally counts the DNS queries at some proxies by how they ended.
type tally struct {
	fresh, stale, failed int
	slowest              time.Duration
	stopped              bool
}

// queries keeps asking running proxies for the first object, as the frontend
// would under cut-off=stale. Only an answer that is marked stale may be old.
func (s *stage) queries(at ...*proxy) *tally {
	t, o := new(tally), s.objects[0]
	var next func()
	next = func() {
		if t.stopped || s.stopped {
			return
		}
		s.After(s.upTo(queryPatience/5/time.Duration(len(at))), next)
		p := pick(s.random, at...)
		if !p.up() || len(p.inbox) > 0 && len(p.copies) == 0 { // a proxy loads before it listens
			return
		}
		op := history.Op{Kind: history.Fresh, Object: o.name, Proxy: p.identity, Call: s.Now}
		p.query(overlay.Read{Object: o.id, Level: overlay.Fresh, Timeout: queryPatience}, func(reply overlay.Reply[state]) {
			switch c, held := p.copies[o.id]; {
			case p.node == nil:
				return
			case reply.Err == nil:
				t.fresh++
			case held:
				t.stale++
				op.Kind, reply.State = history.Local, c.State
			default:
				t.failed++
				return
			}
			op.Value, t.slowest = reply.State.value, max(t.slowest, s.Now-op.Call)
			s.record(op, nil)
		})
	}
	next()
	return t
}

func (s *stage) parentsNow() []int {
	parents := make([]int, len(s.proxies))
	for i, p := range s.proxies {
		if p.uplink != nil {
			parents[i] = p.uplink.peer.proxy.index
		}
	}
	return parents
}

func (s *stage) awaitFirstShape() {
	s.Helper()
	s.within(10*time.Second, "every proxy has its place back", func() bool { return s.whole() && slices.Equal(s.parentsNow(), s.parents) })
}
