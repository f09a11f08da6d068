package overlay

import (
	"slices"
	"testing"
	"time"
)

// threeInARow returns a root a, its child b and its grandchild c. Only a holds x, y and z.
func threeInARow(t *testing.T) *stage {
	s := newStage(t)
	s.play("root a\nattach b a\nattach c b\nwait 3\nupdate w a x p\nupdate w a y p\nupdate w a z p")
	return s
}

func (s *stage) wantSubscribed(object string, want ...string) {
	s.Helper()
	s.settle()
	var got []string
	for _, name := range s.names[1:] {
		if r := s.nodes[name].replicas[named(object)]; r != nil && r.shown.subscribed {
			got = append(got, name)
		}
	}
	if !slices.Equal(got, want) {
		s.Errorf("the subscribers of %s are %v, want %v", object, got, want)
	}
}

func TestHoldFetchesAndOutlastsUpdates(t *testing.T) {
	s := threeInARow(t)
	update := func(letters string) {
		for _, letter := range letters {
			s.play("update w a x " + string(letter))
		}
	}
	s.nodes["c"].Hold(named("x"), s.now+5*time.Second)
	s.wantSubscribed("x", "b", "c")
	update("abcd")
	s.wantSubscribed("x", "b", "c")
	s.play("wait 6")
	update("efgh")
	s.wantSubscribed("x")
}

func TestReleaseSparesWhatIsNeeded(t *testing.T) {
	s := threeInARow(t)
	b, c, x := s.nodes["b"], s.nodes["c"], named("x")
	c.Hold(x, time.Hour)
	s.settle()
	b.Release(x)
	s.wantSubscribed("x", "b", "c")
	s.play("read r c x fresh 5")
	c.Release(x)
	s.wantSubscribed("x", "b", "c")
	s.play("wait 11")
	c.Release(x)
	s.wantSubscribed("x", "b")
}

func TestHoldsKeepToTheCacheLimit(t *testing.T) {
	s := newStage(t)
	s.play("set cache 2\nroot a\nattach b a\nupdate w a x p\nupdate w a y p\nupdate w a z p")
	b := s.nodes["b"]
	for _, name := range []string{"x", "y", "x", "z", "missing"} {
		b.Hold(named(name), time.Hour)
		s.settle()
	}
	s.play("wait 10")
	s.wantSubscribed("x", "b")
	s.wantSubscribed("y")
	s.wantSubscribed("z", "b")
	if len(b.replicas) != 2 {
		t.Errorf("%d objects are remembered, with a limit of 2", len(b.replicas))
	}
}

func TestDrainUsage(t *testing.T) {
	s := threeInARow(t)
	s.play("update w a e E\nread r c e fresh\nread r c x fresh 3\nread r c y fresh\nread r c z linearizable\nread r c missing fresh")
	for _, want := range [][]Usage{{{named("x"), 3, 1}, {named("y"), 1, 1}}, {{named("x"), 0, 1}}} {
		if got := s.nodes["c"].DrainUsage(); !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
	if got := s.nodes["a"].DrainUsage(); got != nil {
		t.Errorf("the root has no subscription to choose, yet reports %v", got)
	}
}
