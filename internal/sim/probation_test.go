package sim

import (
	"slices"
	"testing"
	"time"

	"github.com/loko-dns/loko/overlay"
)

// delay writes at the root for a time, and returns how long the slow writes took in all.
func (s *stage) delay(d time.Duration) (total time.Duration) {
	for end := s.Now + d; s.Now < end; {
		if took := s.write(s.root(), s.objects[0]); took > defaultLease/6 {
			total += took
		}
		s.runFor(defaultLease / 20)
	}
	return total
}

// probationOf returns the root's record of a proxy, which is zero unless it is active.
func (s *stage) probationOf(p *proxy) overlay.Probation {
	all := s.root().node.Status().Probations
	if i := slices.IndexFunc(all, func(r overlay.Probation) bool { return r.Proxy == p.id() }); i >= 0 {
		return all[i]
	}
	return overlay.Probation{}
}

// quietSeven plays a scenario with no clients but its own.
func quietSeven(t *testing.T, roots int, scenario func(*stage)) {
	for seed := range scenarioSeeds() {
		s := newStage(t, seed, seven, everywhere)
		if roots > 1 {
			s.group = newGroup(s.world, roots)
		}
		s.begin()
		s.runFor(2*defaultLease + s.upTo(defaultLease))
		scenario(s)
		if s.end(); t.Failed() {
			t.Fatalf("at seed %d", seed)
		}
	}
}

func (p *proxy) restart() {
	p.crash()
	p.boot()
}

func TestScenarioSickEdgeDelaysWritesOnce(t *testing.T) {
	const illness = 10 * defaultLease
	for name, c := range map[string]struct {
		sicken func(s *stage, edge *proxy)
		limit  time.Duration
	}{
		"crash loop":    {func(s *stage, p *proxy) { s.repeat(illness, p.restart) }, defaultLease * 7 / 6},
		"flapping link": {func(s *stage, p *proxy) { s.repeat(illness, p.flap) }, defaultLease * 7 / 6},
		"crash loop under changing parents": {func(s *stage, p *proxy) {
			s.repeat(illness, func() {
				p.saved.parent = s.proxies[s.random.IntN(6)].id()
				p.restart()
			})
		}, defaultLease * 7 / 6},
		"no confirmations": {func(s *stage, p *proxy) { p.muteUntil = s.Now + illness }, defaultLease * 3 / 2},
		"long stalls": {func(s *stage, p *proxy) {
			for at := time.Duration(0); at < illness; at += 3 * defaultLease {
				s.After(at, func() { p.disk.slowUntil = s.Now + 2*defaultLease })
			}
		}, defaultLease * 3 / 2},
		// No one stall costs the lease, so it takes three.
		"short stalls": {func(s *stage, p *proxy) {
			for at := time.Duration(0); at < illness; at += defaultLease {
				s.After(at, func() { p.disk.slowUntil = s.Now + defaultLease*2/3 })
			}
		}, 3 * defaultLease},
	} {
		t.Run(name, func(t *testing.T) {
			quietSeven(t, 1, func(s *stage) {
				edge := s.proxies[6]
				others := s.queries(s.proxies[:6]...)
				s.queries(edge)
				s.onHarm(edge, illness)
				c.sicken(s, edge)
				delay := s.delay(illness - defaultLease)
				if t.Logf("writes waited for %v in all", delay); delay > c.limit {
					t.Errorf("the limit is %v", c.limit)
				}
				if all := s.root().node.Status().Probations; len(all) != 1 || all[0].Proxy != edge.id() {
					t.Errorf("the root knows of these probations: %+v", all)
				}
				if others.stale+others.failed > 0 {
					t.Errorf("queries at the healthy proxies: %+v", *others)
				}
			})
		})
	}
}

func TestScenarioProbationIsShortAtFirstAndThenGrows(t *testing.T) {
	quietSeven(t, 1, func(s *stage) {
		edge := s.proxies[6]
		for _, leases := range []int{1, 4, 8, 16, 16} {
			want := time.Duration(leases) * defaultLease
			s.onHarm(edge, defaultLease)
			parent := edge.uplink.peer.proxy // whose clock measures the term
			began := parent.now()
			edge.restart()
			s.write(s.root(), s.objects[0])
			if term := s.probationOf(edge).Term; term != want {
				t.Fatalf("the term is %v, want %d leases", term, leases)
			}
			dns := s.queries(edge)
			s.within(want+defaultLease, "the edge has a lease", s.whole)
			if took := parent.now() - began; took < want || took > want+defaultLease {
				t.Errorf("a term of %d leases took %v", leases, took)
			}
			if dns.stopped = true; dns.stale+dns.failed > 0 {
				t.Errorf("its parent did not confirm all its answers: %+v", *dns)
			}
			s.runFor(defaultLease)
		}
		s.runFor(101 * defaultLease)
		edge.restart()
		s.write(s.root(), s.objects[0])
		if term := s.probationOf(edge).Term; term != defaultLease {
			t.Errorf("after a long good run, the term is %v", term)
		}
	})
}

func TestScenarioProbationEndsThoughAConfirmationWasLost(t *testing.T) {
	quietSeven(t, 1, func(s *stage) {
		edge := s.proxies[6]
		edge.shape = nil // so it cannot start afresh under another parent
		s.onHarm(edge, 3*defaultLease)
		edge.muteUntil = s.Now + 3*defaultLease
		s.delay(3 * defaultLease)
		if !s.probationOf(edge).Active {
			t.Fatal("the edge is not on probation")
		}
		s.within(10*defaultLease, "the edge has a lease", s.whole)
	})
}

func TestScenarioHealthyProxiesGetNoProbation(t *testing.T) {
	for name, disturb := range map[string]func(*stage){
		"orderly restarts": func(s *stage) {
			for _, p := range s.proxies[3:] {
				s.After(time.Duration(p.index)*time.Second, func() { p.leave(p.boot) })
			}
		},
		"the root freezes": func(s *stage) {
			s.After(30*time.Millisecond, func() { s.root().pausedUntil = s.Now + 2*defaultLease })
		},
		"a change of root": func(s *stage) {
			leader := s.root()
			s.kill(leader)
			s.After(defaultLease, leader.boot)
			s.within(time.Minute, "there is a new leader", func() bool { return s.root() != leader })
		},
	} {
		t.Run(name, func(t *testing.T) {
			quietSeven(t, map[bool]int{true: 3}[name == "a change of root"], func(s *stage) {
				disturb(s)
				s.delay(4 * defaultLease)
				if s.probations > 0 {
					t.Errorf("%d probations", s.probations)
				}
			})
		})
	}
}

func TestScenarioChildrenLeaveAProxyOnProbation(t *testing.T) {
	quietSeven(t, 1, func(s *stage) {
		inner := s.proxies[1]
		s.onHarm(inner, 10*defaultLease)
		inner.muteUntil = s.Now + 10*defaultLease
		s.delay(4 * defaultLease)
		for _, child := range s.proxies[3:5] {
			if child.now() >= child.lease {
				t.Errorf("%v has no lease", child)
			}
		}
		if s.probations != 1 || !s.probationOf(inner).Active {
			t.Errorf("%d probations, and the inner proxy's is %+v", s.probations, s.probationOf(inner))
		}
	})
}

func TestScenarioProbationOutlastsTheRoot(t *testing.T) {
	quietSeven(t, 3, func(s *stage) {
		edge, leader := s.proxies[6], s.root()
		s.onHarm(edge, 10*defaultLease)
		s.repeat(10*defaultLease, edge.restart)
		s.delay(2 * defaultLease)
		s.kill(leader)
		s.write(s.proxies[3], s.objects[0])
		leader.boot()
		s.runFor(defaultLease)
		if delay := s.delay(3 * defaultLease); delay > 0 || !s.probationOf(edge).Active {
			t.Errorf("under a new root, writes waited for %v, and the record is %+v", delay, s.probationOf(edge))
		}
	})
}
