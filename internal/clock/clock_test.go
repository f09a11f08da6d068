package clock

import (
	"testing"
	"time"
)

func TestNowAdvancesAndNeverGoesBack(t *testing.T) {
	first := Now()
	if first <= 0 {
		t.Fatalf("Now() = %v, want a positive reading", first)
	}
	deadline := time.Now().Add(10 * time.Second)
	for last := first; last-first < 20*time.Millisecond; {
		next := Now()
		if next < last {
			t.Fatalf("went back from %v to %v", last, next)
		}
		if time.Now().After(deadline) {
			t.Fatalf("advanced only %v in 10 s", next-first)
		}
		last = next
	}
}

func TestNowDoesNotAllocate(t *testing.T) {
	if n := testing.AllocsPerRun(100, func() { Now() }); n != 0 {
		t.Errorf("%v allocations per call", n)
	}
}

func BenchmarkNow(b *testing.B) {
	for b.Loop() {
		Now()
	}
}
