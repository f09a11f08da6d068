package sim

import (
	"testing"
	"time"
)

// handOver takes the steps of a leader that is stopped. It is false if that
// leader heard of its successor, and stepped down, before it could resign.
func (s *stage) handOver(heir *proxy) (resigned bool) {
	old := s.root()
	node := old.node
	s.onHarm(old, defaultLease)
	heir.detach()
	s.within(defaultLease, "the heir has released its lease", func() bool { return heir.uplink == nil })
	s.group.elect(heir)
	s.runFor(100 * time.Millisecond) // for a confirmation of the lead that is on its way
	if old.node != node {
		return false
	}
	old.input(node.Leave)
	s.runFor(s.upTo(defaultLease / 6))
	if old.node != node {
		return false
	}
	old.input(func() {
		within := node.Resign() - old.now()
		heir.input(func() { heir.node.ShortenWait(within) })
		resigned = true
	})
	s.runFor(turnaround)
	return resigned
}

// The clients' history shows any old answer, as from a proxy whose lease was not waited for.
func TestScenarioHandoverWaitsForACutOffProxy(t *testing.T) {
	resignations := 0
	onSeven(t, 3, func(s *stage) {
		for range 4 {
			leader := s.root()
			heir, cutOff := s.proxies[(leader.index+1)%3], s.proxies[(leader.index+2)%3]
			s.onHarm(cutOff, 2*defaultLease)
			cutOff.isolatedUntil = s.Now + 2*defaultLease
			if s.handOver(heir) {
				resignations++
			}
			s.runFor(2 * defaultLease)
			s.within(time.Minute, "the tree is whole again", s.whole)
		}
	})
	if resignations == 0 {
		t.Error("no leader resigned")
	}
}
