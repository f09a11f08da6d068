//go:build linux

package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"

	"github.com/loko-dns/loko/bench/internal/load"
	"github.com/loko-dns/loko/bench/internal/server"
	"github.com/loko-dns/loko/bench/internal/synthetic"
)

// queries measures how fast an edge answers.
type queries struct {
	sizes
	servers                   string
	zones, workers            int
	signed                    bool
	capture, zoneFile, origin string
	client                    load.Client
}

func setupQueries(flags *flag.FlagSet) func(context.Context, *lab) error {
	q := new(queries)
	q.declare(flags, 100_000)
	serversVar(flags, &q.servers, "loko,knot")
	countVar(flags, &q.zones, "zones", 1, maxZones, "`zones` that share the names")
	countVar(flags, &q.workers, "workers", 1, runtime.NumCPU(), "`workers`, each with a core")
	flags.BoolVar(&q.signed, "signed", false, "give every server the same signed zone, and set DO")
	flags.StringVar(&q.capture, "capture", "", "send the queries of this pcap `file`, for -zone-file")
	flags.StringVar(&q.zoneFile, "zone-file", "", "with -capture, the zone's `file`")
	flags.StringVar(&q.origin, "origin", ".", "with -capture, the zone's absolute `name`")
	flags.IntVar(&q.client.Outstanding, "outstanding", usualClient.Outstanding, "queries in flight, a power of two")
	flags.IntVar(&q.client.Burst, "burst", usualClient.Burst, "most queries in a row from one address; fewer make the client slower")
	return q.measure
}

func (q *queries) measure(ctx context.Context, l *lab) error {
	if (q.capture == "") != (q.zoneFile == "") || q.capture != "" && (q.signed || q.zones > 1) {
		return errors.New("-capture and -zone-file go together, and without -signed or -zones")
	}
	c, coresErr := divideCores(q.workers)
	programs, rows, findErr := l.find(ctx, q.servers)
	if err := errors.Join(coresErr, findErr, q.client.Check()); err != nil {
		return err
	}
	setUp := q.setUpSynthetic
	if q.capture != "" {
		setUp = q.setUpCapture
	}
	servers, d, subject, err := setUp(ctx, l, programs, c)
	if err != nil {
		return err
	}
	for i, s := range servers {
		if err := d.prepare(ctx, s); err != nil {
			return fmt.Errorf("%s: %w", programs[i].Name, err)
		}
	}
	r := newReport(rows, rateColumns...)
	if err := r.inTurns(q.runs, func(i int) ([]float64, error) { return d.run(ctx, servers[i], q.duration) }); err != nil {
		return err
	}
	return l.publish(r, "%s.\nWorkers: %d, a core each; LOKO is a subscribed edge. %d queries outstanding for %v, from %d addresses, up to %d in a row from one.",
		subject, q.workers, q.client.Outstanding, q.duration, load.Sources, q.client.Burst)
}

func (q *queries) setUpSynthetic(ctx context.Context, l *lab, programs []server.Program, c cores) (servers []*server.Server, d driver, subject string, err error) {
	zones := synthetic.Zones(q.zones, max(q.names/q.zones, 1))
	for i := range zones {
		zones[i].Signed = q.signed
	}
	files, err := l.write(zones...)
	if err == nil && q.signed {
		err = presign(ctx, l, files)
	}
	if err == nil {
		servers, err = startAll(ctx, l, programs, files, c)
	}
	if err == nil {
		d, err = newDriver(q.client, c, zones...)
	}
	return servers, d, fmt.Sprintf("Synthetic zones: %d of %d names; %d%% NXDOMAIN; EDNS; signed and DO: %t; every reply checked",
		q.zones, zones[0].Hosts, missingPercent, q.signed), err
}

func (q *queries) setUpCapture(ctx context.Context, l *lab, programs []server.Program, c cores) (servers []*server.Server, d driver, subject string, err error) {
	peer := slices.IndexFunc(programs, func(p server.Program) bool { return p.Name != server.Loko })
	if peer < 0 {
		return nil, d, "", errors.New("-capture checks replies against a peer's: add one to -servers")
	}
	path, err := filepath.Abs(q.zoneFile)
	if err == nil {
		_, err = os.Stat(path) // a peer would start without it, and never be ready
	}
	if err == nil {
		servers, err = startAll(ctx, l, programs, []server.ZoneFile{{Origin: q.origin, Path: path}}, c)
	}
	if err != nil {
		return nil, d, "", err
	}
	workload, err := load.CapturedWorkload(ctx, q.capture, servers[peer].DNS)
	if err != nil {
		return nil, d, "", err
	}
	return servers, driver{workload: workload, client: q.client, cores: c},
		fmt.Sprintf("The %d ordinary UDP queries of %s on %s; every rcode and AA flag checked against %s's",
			workload.Len(), filepath.Base(q.capture), filepath.Base(path), programs[peer].Name), nil
}

// presign replaces each file with one that LOKO has signed.
func presign(ctx context.Context, l *lab, files []server.ZoneFile) error {
	s, err := l.loko.Start(ctx, server.Options{Dir: l.dir, Zones: files, Sign: true})
	if err != nil {
		return err
	}
	defer s.Stop()
	for _, file := range files {
		signed, err := s.Command(ctx, "export", file.Origin)
		if err == nil {
			err = os.WriteFile(file.Path, signed, 0o600)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// startAll returns, for each program, a server on the measured cores.
func startAll(ctx context.Context, l *lab, programs []server.Program, files []server.ZoneFile, c cores) (_ []*server.Server, err error) {
	servers := make([]*server.Server, len(programs))
	for i, program := range programs {
		if program.Name == server.Loko {
			_, servers[i], err = l.startEdge(ctx, server.Options{Zones: files}, 1, c)
		} else {
			servers[i], err = l.start(ctx, program, server.Options{Zones: files, Cores: c.measured})
		}
		if err != nil {
			return nil, err
		}
	}
	return servers, nil
}
