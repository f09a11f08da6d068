package forecast

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/loko-dns/loko/overlay"
)

var zone = overlay.ID{1}

// office is read from slot 18 to 33 and updated twice in every slot. As at a
// proxy that is not subscribed, it is seen only when it is read.
func office(slot int64) []overlay.Usage {
	if s := slot % Slots; s < 18 || s > 33 {
		return nil
	}
	return []overlay.Usage{{Object: zone, Reads: 20, Version: uint64(2 * slot)}}
}

// live runs a model through some days, and returns the slots of the last in which
// it held the zone and in which it released it.
func live(m *Model, from, to int64, price float64, usage func(int64) []overlay.Usage) (held, released []int64) {
	for slot := from * Slots; slot < to*Slots; slot++ {
		if plan := m.Savings(slot).Plan(price, 0); slot >= (to-1)*Slots {
			if slices.Contains(plan.Hold, zone) {
				held = append(held, slot%Slots)
			}
			if slices.Contains(plan.Release, zone) {
				released = append(released, slot%Slots)
			}
		}
		m.Learn(slot, usage(slot))
	}
	return held, released
}

func TestHoldsFromOneSlotBeforeTheRise(t *testing.T) {
	held, released := live(New(), 0, 4, DefaultPrice, office)
	if len(held) != 18 || held[0] != 17 || held[17] != 34 || len(released) != Slots-18 {
		t.Errorf("held in %v and released in %v, want held from 17 to 34 and released otherwise", held, released)
	}
}

func TestSavingMustBeatThePrice(t *testing.T) {
	for price, want := range map[float64]int{10: 16, 17: 14, 19: 0} {
		if held, _ := live(New(), 0, 4, price, office); len(held) != want {
			t.Errorf("at a price of %v, held in %v, want %d slots", price, held, want)
		}
	}
}

func TestFollowsAChangeAndThenForgets(t *testing.T) {
	m := New()
	live(m, 0, 4, DefaultPrice, office)
	held, _ := live(m, 4, 14, DefaultPrice, func(slot int64) []overlay.Usage { return office(slot + 10) })
	if len(held) == 0 || held[0] != 7 || held[len(held)-1] != 24 {
		t.Errorf("held in %v, want 7 to 24", held)
	}
	if live(m, 14, 45, DefaultPrice, func(int64) []overlay.Usage { return nil }); len(m.patterns) != 0 {
		t.Error("a keyspace that nobody reads is still remembered")
	}
}

func TestVersionThatGoesBackIsNoUpdate(t *testing.T) {
	m := New()
	m.Learn(0, []overlay.Usage{{Object: zone, Version: 9}})
	m.Learn(1, []overlay.Usage{{Object: zone, Reads: 8, Version: 3}})
	if got := m.Savings(Slots + 1)[zone]; got != 4 {
		t.Errorf("the saving is %v, want 4", got)
	}
}

func TestScanDoesNotCrowdOutAPattern(t *testing.T) {
	m := New()
	m.limit = 64
	held, _ := live(m, 0, 4, DefaultPrice, func(slot int64) []overlay.Usage {
		if len(m.patterns) > m.limit {
			t.Fatalf("%d patterns, with a limit of %d", len(m.patterns), m.limit)
		}
		usage := office(slot)
		for i := range 100 {
			usage = append(usage, overlay.Usage{Object: overlay.ID{2, byte(slot), byte(i)}, Reads: 1, Version: 1})
		}
		return usage
	})
	if len(held) != 18 {
		t.Errorf("held in %v, want 18 slots", held)
	}
}

func TestPlanGivesHalfTheCacheToTheBest(t *testing.T) {
	p := Savings{{1}: 5, {2}: 9, {3}: 5, {4}: 0.5, {5}: -2, {6}: -0.5}.Plan(DefaultPrice, 5)
	if !slices.Equal(p.Hold, []overlay.ID{{2}, {1}}) || !slices.Equal(p.Release, []overlay.ID{{5}}) {
		t.Errorf("got %v", p)
	}
}

func TestCheck(t *testing.T) {
	for _, err := range []error{Check(-1, Day), Check(math.NaN(), Day), Check(math.Inf(1), Day), Check(1, time.Millisecond), Check(1, 40*Day)} {
		if err == nil {
			t.Error("a setting out of range was accepted")
		}
	}
}
