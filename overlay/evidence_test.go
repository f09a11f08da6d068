package overlay

import (
	"math/rand/v2"
	"testing"
	"time"
)

// A watchedHost is the demand for one object, from two neighbours.
type watchedHost struct {
	core[string, string]
	r          replica[string, string]
	east, west *session
}

func newWatchedHost(threshold float64) *watchedHost {
	h := &watchedHost{east: &session{open: true}, west: &session{open: true}}
	h.config.Migration = Migration{Threshold: threshold, Window: defaultWindow}
	return h
}

// read counts a poll after a gap, and returns where the object would go.
func (h *watchedHost) read(gap time.Duration, from *session, reads int) *session {
	h.now += gap
	d := h.demand(&h.r)
	d.add(from, float64(reads), defaultWindow)
	if h.now < defaultWindow/dwellsPerWindow {
		return nil
	}
	return d.dominant(h.config.Migration)
}

// pollsUntilMove sends polls at random times, of which a share come from the east.
// It returns zero if the object stays.
func (h *watchedHost) pollsUntilMove(random *rand.Rand, gap time.Duration, share float64, reads, polls int) int {
	for i := range polls {
		from := h.west
		if random.Float64() < share {
			from = h.east
		}
		if h.read(time.Duration(random.ExpFloat64()*float64(gap)), from, reads) != nil {
			return i + 1
		}
	}
	return 0
}

func TestSeldomReadObjectsMove(t *testing.T) {
	for _, gap := range []time.Duration{2 * time.Second, time.Minute, 24 * time.Hour} {
		for _, c := range []struct {
			threshold, share float64
			within           int
		}{{0.75, 1, 16}, {0.75, 0.9, 150}, {0.55, 0.7, 1000}, {1, 1, 0}} {
			for seed := range uint64(20) {
				polls := newWatchedHost(c.threshold).pollsUntilMove(rand.New(rand.NewPCG(seed, 0)), gap, c.share, 1, 2000)
				if polls > c.within || polls < min(c.within, 12) {
					t.Errorf("%+v, a read every %v, seed %d: moved after %d reads", c, gap, seed, polls)
				}
			}
		}
	}
}

func TestALeadUnderTheThresholdMovesNothing(t *testing.T) {
	h := newWatchedHost(0.75)
	for i := range 10_000 {
		if h.read(time.Minute, []*session{h.west, h.east, h.east}[i%3], 1) != nil {
			t.Fatalf("moved after %d reads", i)
		}
	}
}

// Chance may move an object once in some hundreds of watches, but watching a
// hundred times as long must add nothing to that.
func TestEvenDemandDoesNotWander(t *testing.T) {
	const objects, early = 40, 200
	moved := 0
	for _, gap := range []time.Duration{100 * time.Millisecond, 600 * time.Millisecond, 5 * time.Second, time.Hour} {
		for _, threshold := range []float64{0.55, 0.75} {
			for seed := range uint64(objects) {
				random := rand.New(rand.NewPCG(seed, uint64(gap)))
				polls := newWatchedHost(threshold).pollsUntilMove(random, gap, 0.5, 1, 100*early)
				moved += min(polls, 1)
				if polls > early {
					t.Errorf("threshold %v, a read every %v, seed %d: moved after %d reads", threshold, gap, seed, polls)
				}
			}
		}
	}
	if moved > 3 {
		t.Errorf("%d of %d objects moved", moved, 8*objects)
	}
}

func TestBurstsAreNoEvidence(t *testing.T) {
	for name, burst := range map[string]func(h *watchedHost, from *session) *session{
		"counted late, in one poll": func(h *watchedHost, from *session) *session { return h.read(0, from, 15) },
		"one after another": func(h *watchedHost, from *session) (to *session) {
			for i := 0; i < 15 && to == nil; i++ {
				to = h.read(time.Millisecond, from, 1)
			}
			return to
		},
	} {
		h, random := newWatchedHost(0.75), rand.New(rand.NewPCG(1, 0))
		for i := range 5000 {
			h.now += time.Minute
			if burst(h, []*session{h.east, h.west}[random.IntN(2)]) != nil {
				t.Fatalf("%s: moved after %d bursts", name, i)
			}
		}
	}
}

func TestAShiftIsFollowedAfterALongWatch(t *testing.T) {
	for _, c := range []struct {
		gap, within time.Duration
		reads       int
	}{{50 * time.Millisecond, 2 * defaultWindow, 100}, {time.Minute, 100 * time.Minute, 1}} {
		h := newWatchedHost(0.75)
		for range 100_000 {
			h.read(c.gap, nil, c.reads)
		}
		for shifted := h.now; h.read(c.gap, h.east, c.reads) != h.east; {
			if h.now > shifted+c.within {
				t.Fatalf("%+v: it has not moved", c)
			}
		}
	}
}

// Real nodes count a neighbour's reads by its polls, and the host's own one by one.
func TestEvenDemandLeavesARealHostInPlace(t *testing.T) {
	for _, readers := range [][]string{{"b", "c"}, {"a", "b"}, {"b", "b"}} {
		s, random := newStage(t), rand.New(rand.NewPCG(1, 0))
		s.play("root a\nattach b a\nattach c a\nupdate w a x p")
		for range 2000 {
			s.play("tick 700\nread r " + readers[random.IntN(2)] + " x linearizable")
			s.out.Reset()
		}
		moved := s.nodes["a"].counters.MigrationsOut > 0
		if even := readers[0] != readers[1]; moved == even {
			t.Errorf("with readers at %v, moved is %t", readers, moved)
		}
	}
}
