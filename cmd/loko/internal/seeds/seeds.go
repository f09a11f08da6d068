// Package seeds runs the simulator on a range of seeds, and sums up the runs.
package seeds

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/internal/sim"
)

// maxFailures is how many failed seeds stop any more from being started.
const maxFailures = 10

// A Summary adds up the reports of the seeds that ran.
type Summary struct {
	FirstSeed    uint64    `json:"first_seed"`
	Seeds        uint64    `json:"seeds"`
	Failures     []Failure `json:"failures"` // by seed
	Faults       uint64    `json:"faults"`
	Reads        uint64    `json:"reads"`
	Updates      uint64    `json:"updates"`
	Unsuccessful uint64    `json:"unsuccessful"` // reads and updates, conflicts included
	Messages     uint64    `json:"messages"`
	Migrations   uint64    `json:"migrations"`
	Takeovers    uint64    `json:"takeovers"`
	Evictions    uint64    `json:"evictions"`
}

// A Failure is a seed that broke a promise, and the command that repeats it.
type Failure struct {
	Seed   uint64 `json:"seed"`
	Error  string `json:"error"`
	Replay string `json:"replay"`
}

// Err describes the failures, if there are any.
func (s Summary) Err() error {
	var errs []error
	for _, f := range s.Failures {
		errs = append(errs, fmt.Errorf("%s\nto replay it, run: %s", f.Error, f.Replay))
	}
	return errors.Join(errs...)
}

type outcome struct {
	options sim.Options
	report  sim.Report
	err     error
}

// Run simulates count seeds from first.Seed up, and calls progress after each.
// It fails only if ctx ends. A simulation cannot be cancelled, so those under
// way are then left to finish unseen.
func Run(
	ctx context.Context, simulate func(sim.Options) (sim.Report, error),
	first sim.Options, count uint64, workers int, progress func(done uint64),
) (Summary, error) {
	s := Summary{FirstSeed: first.Seed, Failures: []Failure{}}
	outcomes := make(chan outcome, workers)
	for started := uint64(0); ; {
		for ; started < count && started-s.Seeds < uint64(workers) && len(s.Failures) < maxFailures; started++ {
			options := first
			options.Seed += started
			go func() {
				report, err := simulate(options)
				outcomes <- outcome{options, report, err}
			}()
		}
		if started == s.Seeds {
			return s, nil
		}
		select {
		case o := <-outcomes:
			s.add(o)
			progress(s.Seeds)
		case <-ctx.Done():
			return s, errors.Join(fmt.Errorf("after %d of %d seeds: %w", s.Seeds, count, ctx.Err()), s.Err())
		}
	}
}

func (s *Summary) add(o outcome) {
	r := o.report
	s.Seeds++
	s.Faults += uint64(r.Faults)
	s.Reads += uint64(r.Reads)
	s.Updates += uint64(r.Updates)
	s.Unsuccessful += uint64(r.Failed)
	s.Messages += r.Messages
	s.Migrations += r.Migrations
	s.Takeovers += r.Takeovers
	s.Evictions += r.Evictions
	if o.err != nil {
		s.Failures = append(s.Failures, Failure{o.options.Seed, o.err.Error(), replay(o.options)})
		slices.SortFunc(s.Failures, func(a, b Failure) int { return cmp.Compare(a.Seed, b.Seed) })
	}
}

func replay(o sim.Options) string {
	words := []string{"loko", "sim", "--seed", fmt.Sprint(o.Seed)}
	if o.Proxies > 0 {
		words = append(words, "--proxies", fmt.Sprint(o.Proxies))
	}
	if o.Duration > 0 {
		words = append(words, "--duration", o.Duration.String())
	}
	if o.NoFaults {
		words = append(words, "--no-faults")
	}
	return console.Command(append(words, "--trace")...)
}
