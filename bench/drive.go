//go:build linux

package main

import (
	"context"
	"runtime"
	"time"

	"github.com/loko-dns/loko/bench/internal/cpu"
	"github.com/loko-dns/loko/bench/internal/load"
	"github.com/loko-dns/loko/bench/internal/server"
	"github.com/loko-dns/loko/bench/internal/synthetic"
)

const (
	// questionsPerName sizes the cycle of random questions so that it touches
	// nearly the whole zone, up to maxQuestions.
	questionsPerName = 4
	maxQuestions     = 2_000_000
	missingPercent   = 10
	// checkedInFull is how many answers a DNS library reads before the timed runs.
	checkedInFull = 2000
	// warmUp is how long a server is loaded before the timed runs.
	warmUp = 500 * time.Millisecond
)

// usualClient is enough to keep one core busy.
var usualClient = load.Client{Outstanding: 128, Burst: 8}

// rateColumns are the figures of [driver.run].
var rateColumns = []column{
	{title: "queries/s", compare: true},
	{title: "CPU µs/query", decimals: 2, compare: true},
	{title: "core busy %"},
	{title: "lost"},
}

// A driver sends a workload from the client's core.
type driver struct {
	workload *load.Workload
	sample   []synthetic.Question // to check in full
	client   load.Client
	cores    cores
}

// newDriver asks at random for the names of zones of one size.
func newDriver(client load.Client, c cores, zones ...synthetic.Zone) (driver, error) {
	n := min(questionsPerName*len(zones)*zones[0].Hosts, maxQuestions)
	workload, err := load.NewWorkload(synthetic.Questions(n, missingPercent, zones...))
	sample := synthetic.Questions(min(n, checkedInFull), missingPercent, zones...)
	runtime.GC() // now, and not on a measured core later
	return driver{workload: workload, sample: sample, client: client, cores: c}, err
}

// prepare checks a server and warms it up.
func (d driver) prepare(ctx context.Context, s *server.Server) error {
	if err := load.Check(ctx, s.DNS, d.sample); err != nil {
		return err
	}
	_, err := d.run(ctx, s, warmUp)
	return err
}

func (d driver) run(ctx context.Context, s *server.Server, length time.Duration) ([]float64, error) {
	before, err := s.CPUTime()
	if err != nil {
		return nil, err
	}
	var result load.Result
	err = cpu.On(d.cores.client, func() (err error) {
		result, err = d.workload.Run(ctx, s.DNS, d.client, length)
		return err
	})
	if err != nil {
		return nil, err
	}
	after, err := s.CPUTime()
	answered, seconds, busy := float64(result.Answered), result.Elapsed.Seconds(), (after - before).Seconds()
	return []float64{answered / seconds, 1e6 * busy / answered, 100 * busy / seconds, float64(result.Lost)}, err
}
