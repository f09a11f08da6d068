package seeds

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/sim"
)

// failEvery stands in for a simulator with a bug that every nth seed finds.
func failEvery(n uint64) func(sim.Options) (sim.Report, error) {
	return func(o sim.Options) (sim.Report, error) {
		if o.Seed%n == 0 {
			return sim.Report{}, fmt.Errorf("seed %d: broken", o.Seed)
		}
		return sim.Report{Reads: int(o.Seed)}, nil
	}
}

func TestFailureSaysHowToReplayIt(t *testing.T) {
	first := sim.Options{Seed: 5, Proxies: 3, Duration: time.Second, NoFaults: true}
	s, err := Run(t.Context(), failEvery(7), first, 4, 3, func(uint64) {})
	if err != nil || s.Seeds != 4 || s.Reads != 5+6+8 {
		t.Errorf("got %+v, %v", s, err)
	}
	const want = "seed 7: broken\nto replay it, run: loko sim --seed 7 --proxies 3 --duration 1s --no-faults --trace"
	if got := fmt.Sprint(s.Err()); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestManyFailuresEndTheRun(t *testing.T) {
	s, err := Run(t.Context(), failEvery(1), sim.Options{}, 1000, 1, func(uint64) {})
	if err != nil || s.Seeds != maxFailures {
		t.Errorf("ran %d seeds: %v", s.Seeds, err)
	}
}

func TestInterruptDoesNotWaitForASeed(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	endless := func(sim.Options) (sim.Report, error) {
		interrupt()
		<-t.Context().Done()
		return sim.Report{}, nil
	}
	if _, err := Run(ctx, endless, sim.Options{}, 1, 1, func(uint64) {}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
