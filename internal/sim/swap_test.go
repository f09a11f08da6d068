package sim

import (
	"slices"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/plan/shape"
	"github.com/loko-dns/loko/overlay"
)

// A fullTree has no room but at its leaves. Its last proxy is deep, and will be busy.
type fullTree struct {
	parents     []int
	regions     []string
	maxChildren int
	// roots is the size of the root group, if there is one.
	roots int
}

var fullTrees = []fullTree{
	{seven.parents, nil, 2, 0},
	{seven.parents, nil, 2, 3},
	{[]int{0, 0, 1, 2, 3}, nil, 1, 0},
	{[]int{0, 0, 0, 1, 1, 2, 2, 5, 5}, []string{"a", "a", "b", "a", "a", "b", "b", "b", "b"}, 2, 0},
}

func (tree fullTree) begin(t *testing.T, seed uint64, modes ...mode) *stage {
	s := newStage(t, seed, topology{tree.parents, tree.regions, seven.delay}, modes...)
	s.maxChildren, s.think = tree.maxChildren, defaultLease
	if tree.roots > 0 {
		s.group = newGroup(s.world, tree.roots)
	}
	s.begin()
	return s
}

// onFullTree starts a world whose first object stays at the root, and is left to the test.
func onFullTree(t *testing.T, seed uint64, tree fullTree) (s *stage, atRoot *object) {
	s = tree.begin(t, seed, anchored, everywhere, onDemand, hostCommitted)
	return s, s.objects[0]
}

// keepReading has a proxy make linearizable reads for as long as a condition holds.
func (s *stage) keepReading(p *proxy, o *object, interval time.Duration, while func() bool) {
	s.every(interval, func() {
		if p.up() && while() {
			s.read(&client{timeout: defaultLease}, p, o, overlay.Linearizable, func(state, error) {})
		}
	})
}

func always() bool { return true }

func (p *proxy) depth() int {
	above, _ := p.ancestors()
	return len(above)
}

func (s *stage) wantNoMoves(d time.Duration) {
	s.Helper()
	before := s.moves
	if s.runFor(d); s.moves != before {
		s.Errorf("%d moves within %v, to the parents %v", s.moves-before, d, s.parentsNow())
	}
}

func TestScenarioBusyProxyRisesAndStays(t *testing.T) {
	for seed := range scenarioSeeds() {
		for _, tree := range fullTrees {
			s, o := onFullTree(t, seed, tree)
			busy := s.proxies[len(s.proxies)-1]
			s.start(2)
			s.keepReading(busy, o, 100*time.Millisecond, always)
			risen := func() bool { return busy.depth() == 1 && s.tidy() }
			took := s.within(10*time.Minute, "the busy proxy is under the root", risen)
			t.Logf("from %v it rose in %v, with %d moves", tree.parents, took, s.moves)
			s.runFor(time.Minute)
			s.wantNoMoves(3 * time.Minute)
			s.end()
		}
	}
}

// The load is on a second object, as queries are for the first.
func TestScenarioSwapsGoUnnoticed(t *testing.T) {
	for seed := range scenarioSeeds() {
		for _, tree := range fullTrees {
			s := tree.begin(t, seed, everywhere, anchored)
			busy, queries, untidy := s.proxies[len(s.proxies)-1], s.queries(s.proxies...), s.timeExcess()
			s.keepReading(busy, s.objects[1], 100*time.Millisecond, always)
			s.every(defaultLease, func() {
				s.update(&client{timeout: defaultLease}, s.root(), s.objects[0], false, func(error) {})
			})
			s.within(10*time.Minute, "the busy proxy is under the root", func() bool { return busy.depth() == 1 })
			s.runFor(3 * defaultLease)
			if queries.fresh == 0 || queries.stale+queries.failed > 0 || *untidy > defaultLease {
				t.Errorf("from %v: queries %+v, and untidy for %v on end", tree.parents, *queries, *untidy)
			}
			s.end()
		}
	}
}

// timeExcess keeps the longest time for which there has been a child or a way out too many.
func (s *stage) timeExcess() (longest *time.Duration) {
	longest, clean := new(time.Duration), s.Now
	var look func()
	look = func() {
		if children, exits := s.excess(); children+exits == 0 {
			clean = s.Now
		}
		if *longest = max(*longest, s.Now-clean); !s.stopped {
			s.After(100*time.Millisecond, look)
		}
	}
	look()
	return longest
}

func TestScenarioNoSwapIsMade(t *testing.T) {
	const interval = 200 * time.Millisecond
	for name, load := range map[string]func(*stage, *object){
		"between equals": func(s *stage, o *object) {
			for _, p := range s.proxies[1:] {
				s.keepReading(p, o, interval, always)
			}
		},
		"for a small lead that comes and goes": func(s *stage, o *object) {
			for i, p := range s.proxies[1:] {
				s.keepReading(p, o, interval, always)
				s.keepReading(p, o, 5*interval, func() bool { return int(s.Now/(90*time.Second))%2 == i })
			}
		},
		"for a burst": func(s *stage, o *object) {
			s.keepReading(s.proxies[2], o, interval/20, func() bool { return s.Now/time.Second == 40 })
		},
		"for a few reads": func(s *stage, o *object) { s.keepReading(s.proxies[2], o, 40*interval, always) },
		"across regions": func(s *stage, o *object) {
			s.members[0].Region, s.members[1].Region, s.members[2].Region = "a", "b", "c"
			s.keepReading(s.proxies[2], o, interval, always)
		},
	} {
		t.Run(name, func(t *testing.T) {
			for seed := range scenarioSeeds() {
				s, o := onFullTree(t, seed, fullTree{[]int{0, 0, 1}, nil, 1, 0})
				load(s, o)
				s.wantNoMoves(8 * time.Minute)
				s.end()
			}
		})
	}
}

// The fault comes while the offers are out, or the moves under way. It hits the planner,
// a proxy that is to move, or a parent of that.
func TestScenarioSwapIsCutShort(t *testing.T) {
	death := fault{"death", false, func(p *proxy, d time.Duration) {
		if p.isRoot() { // any other stays dead until the tree is tidy
			p.world.After(d, p.boot)
		}
		p.crash()
	}}
	var slowest time.Duration
	runs, untidy := 0, 0
	for range scenarioSeeds() {
		for _, kind := range append(slices.Clip(faults), death, death) {
			runs++
			s, o := onFullTree(t, uint64(runs), fullTrees[runs%len(fullTrees)])
			s.start(4)
			s.atHotspot = pick(s.random, 0, 95) // so that hosts leave the root
			s.keepReading(s.proxies[len(s.proxies)-1], o, 100*time.Millisecond, always)
			s.cutSwapShort(kind)
			s.runFor(longestFault * defaultLease)
			s.within(time.Minute, "the running proxies form one tree", s.whole)
			if !s.tidy() {
				untidy++
			}
			slowest = max(slowest, s.within(2*time.Minute, "the bound holds, and regions are whole", s.tidy))
			for _, p := range s.proxies {
				p.boot()
			}
			if s.end(); t.Failed() {
				t.Fatalf("in run %d, with the fault %q", runs, kind.name)
			}
		}
	}
	t.Logf("%d of %d runs left a child or a way out too many, for up to a further %v", untidy, runs, slowest)
}

// cutSwapShort runs the world until it has injected a fault into a swap.
func (s *stage) cutSwapShort(kind fault) {
	s.Helper()
	going, injected := s.percent(80), false
	s.onCall = func(planner *proxy, c shape.Call) {
		if c.Go != going {
			return
		}
		p := pick(s.random, planner, s.proxyOf(c.Peer), s.proxyOf(c.From), s.proxyOf(c.To))
		s.After(s.upTo(time.Second), func() {
			if injected {
				return
			}
			if kind.uplink && p.uplink == nil {
				p = planner
			}
			injected = true
			d := s.upTo(longestFault * defaultLease)
			s.onHarm(p, d)
			kind.inject(p, d)
		})
	}
	s.within(10*time.Minute, "a swap begins", func() bool { return injected })
}
