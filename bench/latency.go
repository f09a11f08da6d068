//go:build linux

package main

import (
	"context"
	"errors"
	"flag"
	"os"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/bench/internal/cpu"
	"github.com/loko-dns/loko/bench/internal/load"
	"github.com/loko-dns/loko/bench/internal/server"
	"github.com/loko-dns/loko/bench/internal/synthetic"
)

const (
	maxUpdateRate = 100_000
	// pacedOutstanding lets updates keep their pace through a slow change.
	pacedOutstanding = 128
)

// latency measures how much updates disturb an edge's answers.
type latency struct {
	sizes
	rate int
}

func setupLatency(flags *flag.FlagSet) func(context.Context, *lab) error {
	m := new(latency)
	m.declare(flags, 100_000)
	countVar(flags, &m.rate, "rate", 1000, maxUpdateRate, "`updates` a second")
	return m.measure
}

func (m *latency) measure(ctx context.Context, l *lab) (err error) {
	c, coresErr := divideCores(1)
	files, writeErr := l.write(m.zone())
	if err := errors.Join(coresErr, writeErr); err != nil {
		return err
	}
	key := load.NewKey()
	root, edge, err := l.startEdge(ctx, server.Options{Zones: files, Key: key}, 1, c)
	if err != nil {
		return err
	}
	updater, updaterErr := newUpdater(ctx, root, m.zone(), key)
	d, err := newDriver(usualClient, c, m.zone())
	if err := errors.Join(updaterErr, err); err != nil {
		return err
	}
	// The goroutines that send updates must stay off the edge's core too.
	defer func() { err = errors.Join(err, cpu.Confine(os.Getpid(), c.all)) }()
	if err := errors.Join(d.prepare(ctx, edge), cpu.Confine(os.Getpid(), c.client)); err != nil {
		return err
	}
	r := newReport([]row{{name: "updates"}, {name: "none"}},
		column{title: "p99 µs", compare: true}, column{title: "median µs", compare: true},
		column{title: "queries/s"}, column{title: "updates/s"})
	updaters := []*load.Updater{updater, nil}
	if err := r.inTurns(m.runs, func(i int) ([]float64, error) { return m.run(ctx, edge, d.workload, updaters[i]) }); err != nil {
		return err
	}
	return l.publish(r, "A subscribed edge on one core, %d synthetic names, unsigned; the root and its signer share the client's core. LOKO %s.\n"+
		"Paced single queries for %v, while %d RFC 2136 updates a second are offered; every reply and update checked.",
		m.names, l.loko.Version, m.duration, m.rate)
}

// run times queries, while updater, if there is one, sends updates.
func (m *latency) run(ctx context.Context, edge *server.Server, workload *load.Workload, updater *load.Updater) ([]float64, error) {
	var group errgroup.Group
	var added []synthetic.Question
	took := m.duration
	if updater != nil {
		group.Go(func() (err error) {
			added, took, err = updater.Run(ctx, pacedOutstanding, m.rate, m.duration)
			return err
		})
	}
	times, err := workload.Latencies(ctx, edge.DNS, m.duration)
	if err := errors.Join(err, group.Wait()); err != nil {
		return nil, err
	}
	return []float64{
		percentile(times, 99, time.Microsecond), percentile(times, 50, time.Microsecond),
		float64(len(times)) / m.duration.Seconds(), float64(len(added)) / took.Seconds(),
	}, load.Check(ctx, edge.DNS, added)
}
