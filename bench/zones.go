//go:build linux

package main

import (
	"context"
	"flag"

	"github.com/loko-dns/loko/bench/internal/load"
	"github.com/loko-dns/loko/bench/internal/server"
	"github.com/loko-dns/loko/bench/internal/synthetic"
)

const (
	hostsPerZone = 8
	// maxZones keeps the file names within one command line.
	maxZones = 20_000
)

// zones measures a first start, with an empty data folder and all cores.
type zones struct {
	count, runs int
	servers     string
}

func setupZones(flags *flag.FlagSet) func(context.Context, *lab) error {
	z := new(zones)
	countVar(flags, &z.count, "zones", 5000, maxZones, "zone `files`")
	countVar(flags, &z.runs, "runs", 3, maxRuns, "`runs` for each server")
	serversVar(flags, &z.servers, "loko,knot")
	return z.measure
}

func (z *zones) measure(ctx context.Context, l *lab) error {
	programs, rows, err := l.find(ctx, z.servers)
	if err != nil {
		return err
	}
	zones := synthetic.Zones(z.count, hostsPerZone)
	var questions []synthetic.Question
	for i, zone := range zones {
		questions = append(questions, zone.Host(i%hostsPerZone))
	}
	files, err := l.write(zones...)
	if err != nil {
		return err
	}
	r := newReport(rows, column{title: "seconds to ready", decimals: 2, compare: true})
	err = r.inTurns(z.runs, func(i int) ([]float64, error) {
		defer l.stopServers()
		s, err := l.start(ctx, programs[i], server.Options{Zones: files})
		if err != nil {
			return nil, err
		}
		return []float64{s.Startup.Seconds()}, load.Check(ctx, s.DNS, questions)
	})
	if err != nil {
		return err
	}
	return l.publish(r, "First start with %d synthetic zone files of %d hosts each; every zone then checked by a query.", z.count, hostsPerZone)
}
