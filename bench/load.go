//go:build linux

package main

import (
	"context"
	"errors"
	"flag"
	"time"

	"github.com/loko-dns/loko/bench/internal/load"
	"github.com/loko-dns/loko/bench/internal/server"
)

const mebibyte = 1 << 20

// loading measures a first start and a restart with one zone, on all cores.
type loading struct {
	sizes
	servers string
	settle  time.Duration
}

func setupLoad(flags *flag.FlagSet) func(context.Context, *lab) error {
	m := new(loading)
	m.declare(flags, 1_000_000)
	serversVar(flags, &m.servers, "loko,knot")
	flags.DurationVar(&m.settle, "settle", time.Second, "idle `time` before memory is read")
	return m.measure
}

func (m *loading) measure(ctx context.Context, l *lab) error {
	c, coresErr := divideCores(1)
	programs, rows, findErr := l.find(ctx, m.servers)
	if err := errors.Join(coresErr, findErr); err != nil {
		return err
	}
	files, writeErr := l.write(m.zone())
	d, err := newDriver(usualClient, c, m.zone())
	if err := errors.Join(writeErr, err); err != nil {
		return err
	}
	r := newReport(rows,
		column{title: "first load, s", decimals: 2, compare: true},
		column{title: "MiB after it", compare: true},
		column{title: "restart to answer, s", decimals: 2, compare: true},
		column{title: "MiB after restart", compare: true})
	err = r.inTurns(m.runs, func(i int) ([]float64, error) {
		defer l.stopServers()
		s, err := l.start(ctx, programs[i], server.Options{Zones: files})
		if err != nil {
			return nil, err
		}
		first, err := m.figures(ctx, s, d)
		if err == nil {
			err = s.Restart(ctx)
		}
		if err != nil {
			return nil, err
		}
		again, err := m.figures(ctx, s, d)
		return append(first, again...), err
	})
	if err != nil {
		return err
	}
	return l.publish(r, "One zone of %d synthetic names. LOKO is a root, and restarts from its data folder alone.\n"+
		"Resident memory is read after %v of checked queries and %v of rest.", m.names, m.duration, m.settle)
}

// figures returns how long s took to start, and its memory once it has been used.
func (m *loading) figures(ctx context.Context, s *server.Server, d driver) ([]float64, error) {
	if err := load.Check(ctx, s.DNS, d.sample); err != nil {
		return nil, err
	}
	if _, err := d.run(ctx, s, m.duration); err != nil {
		return nil, err
	}
	select {
	case <-time.After(m.settle):
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	resident, err := s.Resident()
	return []float64{s.Startup.Seconds(), float64(resident) / mebibyte}, err
}
