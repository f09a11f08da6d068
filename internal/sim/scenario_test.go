package sim

import (
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/loko-dns/loko/overlay"
)

func TestScenarioInnerProxyIsKilled(t *testing.T) {
	var slowest time.Duration
	onSeven(t, 1, func(s *stage) {
		inner := s.proxies[1]
		s.kill(inner)
		slowest = max(slowest, s.within(10*time.Second, "its children are current", s.whole))
		s.write(s.proxies[3], s.objects[0])
		inner.boot()
		s.awaitFirstShape()
	})
	t.Logf("the children were current within %v", slowest)
}

func TestScenarioLeaderIsKilled(t *testing.T) {
	var slowest time.Duration
	onSeven(t, 3, func(s *stage) {
		leader := s.root()
		s.kill(leader)
		slowest = max(slowest, s.write(s.proxies[6], s.objects[0]))
		leader.boot()
	})
	if t.Logf("writes resumed within %v", slowest); slowest > 10*time.Second {
		t.Error("that is too long")
	}
}

func TestScenarioEveryRootIsDown(t *testing.T) {
	var slowest time.Duration
	for _, roots := range []int{1, 3} {
		onSeven(t, roots, func(s *stage) {
			dns := s.queries(s.proxies[roots:]...)
			for _, p := range s.proxies[:roots] {
				s.kill(p)
			}
			s.runFor(15 * time.Second)
			edge := s.proxies[6]
			s.kill(edge)
			edge.boot()
			s.runFor(15 * time.Second)
			if dns.failed > 0 || dns.stale == 0 {
				t.Errorf("queries: %+v", *dns)
			}
			if roots == 1 && !slices.Equal(s.parentsNow()[3:6], s.parents[3:6]) {
				t.Errorf("proxies left live parents: %v", s.parentsNow())
			}
			for _, p := range s.proxies[:roots] {
				p.boot()
			}
			slowest = max(slowest, s.within(6*time.Second, "all are current again", s.whole))
		})
	}
	t.Logf("all were current within %v of the roots' return", slowest)
}

func TestScenarioEdgeIsStopped(t *testing.T) {
	var slowest time.Duration
	onSeven(t, 1, func(s *stage) {
		const stop = 4 * defaultLease
		edge := s.proxies[6]
		elsewhere, there := s.queries(s.proxies[:6]...), s.queries(edge)
		s.onHarm(edge, stop)
		edge.pausedUntil = s.Now + stop
		first := s.write(s.root(), s.objects[0])
		second := s.write(s.root(), s.objects[0])
		if slowest = max(slowest, first); first < defaultLease/2 || first > defaultLease*11/10 || second > defaultLease/10 {
			t.Errorf("the first write took %v and the second %v", first, second)
		}
		s.runFor(stop)
		if elsewhere.stale+elsewhere.failed > 0 || elsewhere.slowest > time.Millisecond || there.fresh == 0 {
			t.Errorf("queries: %+v at the edge, and %+v elsewhere", *there, *elsewhere)
		}
	})
	t.Logf("one write waited up to %v", slowest)
}

// Random faults seldom find the moment when a leader has been replaced, and has yet to notice.
func TestScenarioDeposedLeaderIsRead(t *testing.T) {
	for seed := range scenarioSeeds() {
		s := newStage(t, seed, seven, everywhere)
		s.group = newGroup(s.world, 3)
		s.begin()
		const away = 4 * defaultLease
		leader, o := s.root(), s.objects[0]
		s.onHarm(leader, away)
		leader.isolatedUntil = s.Now + away
		leader.pausedUntil = s.Now + away - defaultLease/2
		s.write(s.proxies[6], o)
		s.read(&client{timeout: 2 * away}, leader, o, overlay.Cluster, func(state, error) {})
		s.runFor(2 * away)
		s.end()
	}
}

func TestScenarioRollingRestart(t *testing.T) {
	var slowest time.Duration
	for _, roots := range []int{1, 3} {
		onSeven(t, roots, func(s *stage) {
			for _, i := range s.random.Perm(len(s.proxies)) {
				p, gone := s.proxies[i], false
				wasRoot, dns := p.isRoot(), s.queries(slices.Delete(slices.Clone(s.proxies), i, i+1)...)
				p.leave(func() { gone = true })
				s.within(5*time.Second, "the proxy stops", func() bool { return gone })
				if !wasRoot {
					if took := s.write(s.root(), s.objects[0]); took > defaultLease/3 {
						t.Errorf("a write took %v once %v had left", took, p)
					}
				}
				s.runFor(time.Second)
				p.boot()
				s.runFor(2 * defaultLease)
				s.within(10*time.Second, "the tree is whole", s.whole)
				if dns.stopped = true; dns.failed > 0 || dns.stale > 0 && !wasRoot {
					t.Errorf("queries while %v restarted: %+v", p, *dns)
				}
				if !wasRoot {
					slowest = max(slowest, dns.slowest)
				}
			}
			if roots == 1 && s.fixed { // in so long a run, flattening could change it
				s.awaitFirstShape()
			}
		})
	}
	t.Logf("while the root was up, no query waited more than %v", slowest)
}

func TestScenarioRootIsRestored(t *testing.T) {
	for seed := range scenarioSeeds() {
		s := newStage(t, seed, seven, everywhere, onDemand, anchored, onDemand)
		root, leaf := s.proxies[0], s.proxies[5]
		s.begin()
		backup := maps.Clone(root.disk.objects)
		delete(backup, s.objects[2].id) // these were made after the backup
		delete(backup, s.objects[3].id)
		for _, o := range s.objects {
			s.write(leaf, o)
			s.read(&client{}, leaf, o, overlay.Fresh, func(state, error) {})
		}
		s.runFor(time.Second)
		for _, o := range s.objects { // the leaf alone has the ones on demand
			if inner := s.proxies[2]; o.mode == onDemand {
				delete(inner.disk.objects, o.id)
			}
		}
		s.kill(s.proxies[2])
		s.proxies[2].identity += len(s.proxies)
		s.kill(root)
		root.disk.objects, root.identity, root.boots, root.hold = backup, len(s.proxies), 1, 2*defaultLease
		s.proxies[2].boot()
		root.boot()
		s.start(6)
		s.runFor(4 * defaultLease)
		s.end()
	}
}

func TestScenarioRingResolves(t *testing.T) {
	onSeven(t, 1, func(s *stage) {
		for _, pair := range [][2]int{{1, 5}, {2, 3}} {
			s.onHarm(s.proxies[pair[0]], defaultLease)
			s.proxies[pair[0]].attach(s.proxies[pair[1]])
		}
		s.within(10*time.Second, "the tree is whole", s.whole)
	})
}
