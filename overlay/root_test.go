package overlay

import (
	"testing"
	"time"
)

func TestResignCoversEveryLeaseThatIsNotReleased(t *testing.T) {
	s := threeInARow(t)
	s.play("attach d a\nwait 3")
	a, c := s.nodes["a"], s.nodes["c"]
	s.nodes["d"].Detach()
	a.Disconnect(1) // b has released nothing
	s.settle()
	if end := a.Resign(); !c.leases.leased() || end < c.leases.end || a.leases.leased() {
		t.Errorf("leases are said to end at %v, and the grandchild's does at %v", end, c.leases.end)
	}
}

func TestResignOwesNothingOnceAllHaveReleased(t *testing.T) {
	s := threeInARow(t)
	s.nodes["b"].Detach()
	s.settle()
	if a := s.nodes["a"]; a.Resign() != a.now || s.nodes["c"].leases.leased() {
		t.Error("a lease is left")
	}
}

func TestResignPassesOnTheWaitForEarlierRoots(t *testing.T) {
	n := newStage(t).start("a")
	n.Lead(1, time.Minute)
	if end := n.Resign(); end < time.Minute {
		t.Errorf("leases are said to end at %v", end)
	}
}

func TestShortenWaitHoldsWritesForWhatIsLeft(t *testing.T) {
	s := newStage(t)
	n := s.start("a")
	n.Lead(1, time.Minute)
	s.play("update w a x p")
	n.ShortenWait(2 * time.Second)
	n.ShortenWait(time.Hour)
	for _, step := range []struct {
		wait    string
		pending int
	}{{"wait 2", 1}, {"wait 1", 0}} {
		if s.play(step.wait); len(n.requests.heap) != step.pending {
			t.Errorf("at %v, %d writes wait", s.now, len(n.requests.heap))
		}
	}
}
