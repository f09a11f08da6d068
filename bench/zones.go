//go:build linux

package main

import (
	"context"
	"flag"
	"fmt"
	"os"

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
type zones struct{ count, runs int }

func setupZones(flags *flag.FlagSet) func(context.Context, *lab) error {
	z := new(zones)
	flags.IntVar(&z.count, "zones", 5000, "zone files")
	flags.IntVar(&z.runs, "runs", 3, "runs for each server")
	return z.measure
}

func (z *zones) measure(ctx context.Context, l *lab) error {
	if z.count < 1 || z.count > maxZones || z.runs < 1 {
		return fmt.Errorf("-runs must be positive, and -zones from 1 to %d", maxZones)
	}
	all := make([]synthetic.Zone, z.count)
	var questions []synthetic.Question
	for i := range all {
		all[i] = synthetic.Zone{Origin: fmt.Sprintf("zone%d.example.", i), Hosts: hostsPerZone}
		questions = append(questions, all[i].Host(i%hostsPerZone))
	}
	files, err := l.write(all...)
	if err != nil {
		return err
	}
	r := newReport(l.programs, column{title: "seconds to ready", decimals: 2, compare: true})
	err = l.inTurns(z.runs, func(i int) (string, error) {
		s, err := l.programs[i].Start(ctx, server.Options{Dir: l.dir, Zones: files})
		if err != nil {
			return "", err
		}
		defer s.Stop()
		r.add(i, s.Startup.Seconds())
		return fmt.Sprintf("ready in %.2f s", s.Startup.Seconds()), load.Check(ctx, s.DNS, questions)
	})
	if err != nil {
		return err
	}
	return r.write(os.Stdout, fmt.Sprintf(
		"First start with %d synthetic zone files of %d hosts each; every zone then checked by a query.", z.count, hostsPerZone))
}
