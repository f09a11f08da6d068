//go:build linux

package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"time"

	"github.com/loko-dns/loko/bench/internal/cpu"
	"github.com/loko-dns/loko/bench/internal/load"
	"github.com/loko-dns/loko/bench/internal/server"
	"github.com/loko-dns/loko/bench/internal/synthetic"
)

const (
	// questionsPerName sizes the cycle of random questions so that it touches
	// nearly the whole zone.
	questionsPerName = 4
	missingPercent   = 10
	// checkedInFull is how many answers a DNS library reads before the timed runs.
	checkedInFull = 2000
	warmUp        = 500 * time.Millisecond
)

// queries measures how fast one core answers for one large zone.
type queries struct {
	names, runs int
	duration    time.Duration

	serverCore, clientCore int
	workload               *load.Workload
}

func setupQueries(flags *flag.FlagSet) func(context.Context, *lab) error {
	q := new(queries)
	flags.IntVar(&q.names, "names", 100_000, "names in the zone")
	flags.IntVar(&q.runs, "runs", 5, "runs for each server")
	flags.DurationVar(&q.duration, "duration", 3*time.Second, "length of a run")
	return q.measure
}

func (q *queries) measure(ctx context.Context, l *lab) error {
	if q.names < 1 || q.names > synthetic.MaxHosts || q.runs < 1 || q.duration <= 0 {
		return fmt.Errorf("-runs and -duration must be positive, and -names from 1 to %d", synthetic.MaxHosts)
	}
	cores, err := cpu.Allowed()
	if err != nil {
		return err
	}
	if len(cores) < 2 {
		return errors.New("this measure needs two cores: one for the server and one for the client")
	}
	q.serverCore, q.clientCore = cores[0], cores[1]

	zone := synthetic.Zone{Origin: "bench.example.", Hosts: q.names}
	questions := zone.Questions(questionsPerName*q.names, missingPercent)
	if q.workload, err = load.NewWorkload(questions); err != nil {
		return err
	}
	files, err := l.write(zone)
	if err != nil {
		return err
	}
	var servers []*server.Server
	for _, program := range l.programs {
		s, err := program.Start(ctx, server.Options{Dir: l.dir, Zones: files, Cores: []int{q.serverCore}})
		if err != nil {
			return err
		}
		defer s.Stop()
		if err := q.prepare(ctx, s, questions); err != nil {
			return fmt.Errorf("%s: %w", program.Name, err)
		}
		servers = append(servers, s)
	}
	return q.compare(ctx, l, servers)
}

func (q *queries) prepare(ctx context.Context, s *server.Server, questions []synthetic.Question) error {
	if err := load.Check(ctx, s.DNS, questions[:min(len(questions), checkedInFull)]); err != nil {
		return err
	}
	_, _, err := q.drive(ctx, s, warmUp)
	return err
}

func (q *queries) compare(ctx context.Context, l *lab, servers []*server.Server) error {
	r := newReport(l.programs,
		column{title: "queries/s", compare: true},
		column{title: "CPU µs/query", decimals: 2, compare: true},
		column{title: "core busy %"},
		column{title: "lost"})
	err := l.inTurns(q.runs, func(i int) (string, error) {
		result, busy, err := q.drive(ctx, servers[i], q.duration)
		if err != nil {
			return "", err
		}
		answered, seconds := float64(result.Answered), result.Elapsed.Seconds()
		r.add(i, answered/seconds, 1e6*busy.Seconds()/answered, 100*busy.Seconds()/seconds, float64(result.Lost))
		return fmt.Sprintf("%.0f queries/s", answered/seconds), nil
	})
	if err != nil {
		return err
	}
	return r.write(os.Stdout, fmt.Sprintf(
		"One worker on one core; %d synthetic names, %d%% NXDOMAIN, EDNS; %d queries outstanding for %v; every reply checked.",
		q.names, missingPercent, load.Outstanding, q.duration))
}

// drive loads s for d, and also returns the CPU time that s spent.
func (q *queries) drive(ctx context.Context, s *server.Server, d time.Duration) (load.Result, time.Duration, error) {
	var result load.Result
	before, err := s.CPUTime()
	if err != nil {
		return result, 0, err
	}
	err = cpu.On([]int{q.clientCore}, func() (err error) {
		result, err = q.workload.Run(ctx, s.DNS, d)
		return err
	})
	if err != nil {
		return result, 0, err
	}
	after, err := s.CPUTime()
	return result, after - before, err
}
