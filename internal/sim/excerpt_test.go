package sim

import (
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/sim/history"
	"github.com/loko-dns/loko/overlay"
)

// newColdStage has one large object, which only the root holds.
func newColdStage(t *testing.T, seed uint64) (*stage, *object) {
	s := newStage(t, seed, seven, onDemand)
	s.fixed, s.ledger.size = true, sizes[1]
	s.begin()
	return s, s.objects[0]
}

// ask sends queries at even intervals.
func (s *stage) ask(p *proxy, o *object, level overlay.Level, queries int, gap time.Duration) {
	for range queries {
		op := history.Op{Kind: kindOf[level], Object: o.name, Proxy: p.identity, Call: s.Now}
		p.query(overlay.Read{Object: o.id, Level: level, Timeout: queryPatience}, func(reply overlay.Reply[state]) {
			if op.Value = reply.State.value; reply.Err != nil {
				op.Outcome = history.Failed
			}
			s.record(op, reply.Err)
		})
		s.runFor(gap)
	}
}

func TestScenarioExcerptsOutrunTheirCopy(t *testing.T) {
	for seed := range scenarioSeeds() {
		s, o := newColdStage(t, seed)
		edge := s.proxies[1]
		edge.uplink.peer.repliesAt = s.Now + 2*time.Second
		s.ask(edge, o, overlay.Local, 10, 100*time.Millisecond)
		s.write(s.root(), o)
		s.ask(edge, o, overlay.Local, 200, 10*time.Millisecond)
		if _, shown := edge.copies[o.id]; !shown || edge.node.Status().Counters.Excerpts < 50 {
			t.Errorf("seed %d: the edge has no copy, or did not answer while that was on its way", seed)
		}
		s.end()
	}
}

func TestScenarioColdEdgeRestartsBelowASlowSubscriber(t *testing.T) {
	for seed := range scenarioSeeds() {
		s, o := newColdStage(t, seed)
		quick, slow, edge := s.proxies[1], s.proxies[2], s.proxies[3]
		for _, p := range []*proxy{quick, slow} {
			s.ask(p, o, overlay.Fresh, 20, 100*time.Millisecond)
		}
		s.runFor(defaultLease)
		slow.uplink.peer.busyUntil = s.Now + 2*time.Second
		s.update(&client{timeout: 2 * defaultLease}, s.root(), o, false, func(error) {})
		s.runFor(100 * time.Millisecond)
		s.ask(edge, o, overlay.Fresh, 1, 200*time.Millisecond)
		s.onHarm(edge, defaultLease)
		edge.crash()
		edge.saved.parent = slow.id()
		edge.boot()
		s.ask(edge, o, overlay.Fresh, 8, 100*time.Millisecond)
		if edge.uplink.peer.proxy != slow || edge.node.Status().Counters.Excerpts == 0 {
			t.Errorf("seed %d: the edge took no excerpt from the slow subscriber", seed)
		}
		s.end()
	}
}
