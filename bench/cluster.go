//go:build linux

package main

import (
	"context"
	"errors"
	"flag"
	"fmt"

	"github.com/loko-dns/loko/bench/internal/load"
	"github.com/loko-dns/loko/bench/internal/server"
	"github.com/loko-dns/loko/bench/internal/synthetic"
)

const clusterHops = 2

// cluster measures what it costs an edge to poll the host instead of subscribing.
type cluster struct {
	sizes
	client load.Client
}

func setupCluster(flags *flag.FlagSet) func(context.Context, *lab) error {
	// The polls pass through proxies on the client's core, so it must not spin.
	m := &cluster{client: load.Client{Burst: usualClient.Burst, Sleep: true}}
	m.declare(flags, 100_000)
	flags.IntVar(&m.client.Outstanding, "outstanding", 1024, "queries in flight at level=cluster, a power of two")
	return m.measure
}

func (m *cluster) measure(ctx context.Context, l *lab) error {
	c, coresErr := divideCores(1)
	zones := synthetic.Zones(2, m.names)
	files, writeErr := l.write(zones...)
	if err := errors.Join(coresErr, writeErr, m.client.Check()); err != nil {
		return err
	}
	root, edge, err := l.startEdge(ctx, server.Options{Zones: files}, clusterHops, c)
	if err != nil {
		return err
	}
	if _, err := root.Command(ctx, "policy", zones[0].Origin, "level=cluster"); err != nil {
		return err
	}
	rows := []row{{name: "cluster"}, {name: "subscribed"}}
	drivers := make([]driver, len(zones))
	for i, client := range []load.Client{m.client, usualClient} {
		if drivers[i], err = newDriver(client, c, zones[i]); err == nil {
			err = drivers[i].prepare(ctx, edge)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", rows[i].name, err)
		}
	}
	r := newReport(rows, rateColumns...)
	if err := r.inTurns(m.runs, func(i int) ([]float64, error) { return drivers[i].run(ctx, edge, m.duration) }); err != nil {
		return err
	}
	return l.publish(r, "An edge on one core, %d hops from the host; the other proxies share the client's core. LOKO %s.\n"+
		"%d synthetic names; %d queries outstanding at level=cluster and %d subscribed, for %v; every reply checked.",
		clusterHops, l.loko.Version, m.names, m.client.Outstanding, usualClient.Outstanding, m.duration)
}
