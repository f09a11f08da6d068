//go:build linux

package main

import (
	"context"
	"flag"
	"fmt"

	"github.com/loko-dns/loko/bench/internal/load"
	"github.com/loko-dns/loko/bench/internal/server"
	"github.com/loko-dns/loko/bench/internal/synthetic"
)

// maxUpdatesOutstanding stays under BIND's default update-quota.
const maxUpdatesOutstanding = 100

// updates measures durable RFC 2136 updates of a signed zone, on all cores.
type updates struct {
	sizes
	servers     string
	outstanding int
}

func setupUpdates(flags *flag.FlagSet) func(context.Context, *lab) error {
	u := new(updates)
	u.declare(flags, 100_000)
	serversVar(flags, &u.servers, "loko,knot,bind")
	countVar(flags, &u.outstanding, "outstanding", 64, maxUpdatesOutstanding, "`updates` in flight; one in flight is measured too")
	return u.measure
}

func (u *updates) measure(ctx context.Context, l *lab) error {
	programs, rows, err := l.find(ctx, u.servers)
	if err != nil {
		return err
	}
	zone, key := u.zone(), load.NewKey()
	zone.Signed = true
	files, err := l.write(zone)
	if err != nil {
		return err
	}
	var servers []*server.Server
	var updaters []*load.Updater
	for _, program := range programs {
		s, err := l.start(ctx, program, server.Options{Zones: files, Sign: true, Key: key})
		if err != nil {
			return err
		}
		updater, err := newUpdater(ctx, s, zone, key)
		if err != nil {
			return fmt.Errorf("%s: %w", program.Name, err)
		}
		servers, updaters = append(servers, s), append(updaters, updater)
	}
	r := newReport(rows,
		column{title: fmt.Sprintf("updates/s, %d outstanding", u.outstanding), compare: true},
		column{title: "updates/s, 1 outstanding", compare: true})
	err = r.inTurns(u.runs, func(i int) (rates []float64, _ error) {
		for _, outstanding := range []int{u.outstanding, 1} {
			added, took, err := updaters[i].Run(ctx, outstanding, 0, u.duration)
			if err == nil {
				err = load.Check(ctx, servers[i].DNS, added)
			}
			if err != nil {
				return nil, err
			}
			rates = append(rates, float64(len(added))/took.Seconds())
		}
		return rates, nil
	})
	if err != nil {
		return err
	}
	return l.publish(r, "Durable updates with TSIG over UDP for %v, each adding a name to a zone of %d synthetic names (ECDSA P-256, NSEC).\n"+
		"Every name is then checked by a query, for its address and an RRSIG.", u.duration, u.names)
}

// newUpdater makes a first update, for which a server may have to read its zone.
func newUpdater(ctx context.Context, s *server.Server, zone synthetic.Zone, key *load.Key) (*load.Updater, error) {
	u := &load.Updater{Server: s.Updates, Zone: zone, Key: key}
	return u, u.Add(ctx, u.Next())
}
