package sim

import (
	"bytes"
	"errors"
	"flag"
	"os"
	"testing"

	"github.com/loko-dns/loko/internal/sim/history"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of TestSeeds")
	seedCount = flag.Uint64("seeds", 0, "how many seeds TestSeeds and the small scenarios run")
	traced    = flag.Bool("events", false, "print every event of TestSeeds")
	proxies   = flag.Int("proxies", 0, "how many proxies TestSeeds and the large scenarios have")
	until     = flag.String("until", "", "stop at the first seed that breaks this promise")
	faultless = flag.Bool("no-faults", false, "run TestSeeds without faults")
)

// runSeeds reports every seed that fails, and returns the totals.
func runSeeds(t *testing.T, o Options, count uint64) (total Report) {
	t.Helper()
	for range count {
		r, err := Run(o)
		if err != nil {
			t.Error(err)
		}
		if v, ok := errors.AsType[*history.Violation](err); ok && string(v.Promise) == *until {
			t.FailNow()
		}
		total.Faults += r.Faults
		total.Reads += r.Reads
		total.Updates += r.Updates
		total.Failed += r.Failed
		total.Messages += r.Messages
		total.Migrations += r.Migrations
		total.Takeovers += r.Takeovers
		total.Evictions += r.Evictions
		total.Excerpts += r.Excerpts
		total.Moves += r.Moves
		total.Elections += r.Elections
		total.Restores += r.Restores
		total.Forks += r.Forks
		total.Probations += r.Probations
		o.Seed++
	}
	t.Logf("%d seeds: %+v", count, total)
	return total
}

func TestSeeds(t *testing.T) {
	o := Options{Seed: *firstSeed, Proxies: *proxies, NoFaults: *faultless}
	if *traced {
		o.Trace = os.Stdout
	}
	switch {
	case *seedCount > 0:
		runSeeds(t, o, *seedCount)
	case testing.Short():
		runSeeds(t, o, 8)
	default:
		r := runSeeds(t, o, 60)
		if min(r.Faults, r.Moves, r.Elections, r.Restores, r.Forks, r.Probations) == 0 || min(r.Migrations, r.Takeovers, r.Evictions, r.Excerpts) == 0 {
			t.Errorf("the seeds leave part of the protocol untried: %+v", r)
		}
	}
}

func TestSeedReplaysExactly(t *testing.T) {
	var previous []byte
	for seed := range uint64(3) {
		var first, second bytes.Buffer
		a, _ := Run(Options{Seed: seed, Duration: 5 * lease, Trace: &first})
		b, _ := Run(Options{Seed: seed, Duration: 5 * lease, Trace: &second})
		untraced, _ := Run(Options{Seed: seed, Duration: 5 * lease})
		if a != b || a != untraced || !bytes.Equal(first.Bytes(), second.Bytes()) {
			t.Errorf("seed %d ran differently: %+v, %+v, %+v", seed, a, b, untraced)
		}
		if bytes.Equal(first.Bytes(), previous) {
			t.Errorf("seed %d has the trace of the one before", seed)
		}
		previous = first.Bytes()
	}
}

func TestOptionsAreBounded(t *testing.T) {
	for _, o := range []Options{{Proxies: -1}, {Proxies: MaxProxies + 1}, {Duration: -1}, {Duration: MaxDuration + 1}} {
		if _, err := Run(o); err == nil {
			t.Errorf("%+v was accepted", o)
		}
	}
}
