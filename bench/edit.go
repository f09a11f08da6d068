//go:build linux

package main

import (
	"context"
	"flag"
	"fmt"
	"time"

	"github.com/loko-dns/loko/bench/internal/load"
	"github.com/loko-dns/loko/bench/internal/server"
	"github.com/loko-dns/loko/bench/internal/synthetic"
)

// edit measures whether the cost of one edit grows with its zone.
type edit struct {
	sizes
	small int
}

func setupEdit(flags *flag.FlagSet) func(context.Context, *lab) error {
	e := new(edit)
	e.declare(flags, 1_000_000)
	countVar(flags, &e.small, "small", 1000, synthetic.MaxHosts, "`names` in the zone to compare with")
	return e.measure
}

func (e *edit) measure(ctx context.Context, l *lab) error {
	zones := []synthetic.Zone{{Origin: "large.example.", Hosts: e.names}, {Origin: "small.example.", Hosts: e.small}}
	files, err := l.write(zones...)
	if err != nil {
		return err
	}
	var roots []*server.Server
	var rows []row
	for i, zone := range zones {
		root, err := l.start(ctx, l.loko, server.Options{Zones: files[i : i+1]})
		if err != nil {
			return err
		}
		roots, rows = append(roots, root), append(rows, row{name: fmt.Sprintf("%d names", zone.Hosts)})
	}
	r, edits := newReport(rows, column{title: "median ms", decimals: 1, compare: true}, column{title: "edits"}), 0
	err = r.inTurns(e.runs, func(i int) ([]float64, error) {
		times, err := timeRepeatedly(e.duration, func() (time.Duration, error) {
			edits++
			return timeSet(ctx, roots[i], zones[i].Added(edits))
		})
		if err != nil {
			return nil, err
		}
		return []float64{percentile(times, 50, time.Millisecond), float64(len(times))}, nil
	})
	if err != nil {
		return err
	}
	return l.publish(r, "One `loko set` of a new name in a synthetic zone, from start to exit; each checked by a query. LOKO %s.", l.loko.Version)
}

func timeSet(ctx context.Context, root *server.Server, q synthetic.Question) (time.Duration, error) {
	began := time.Now()
	if _, err := root.Command(ctx, "set", q.Name, "A", q.Want.String()); err != nil {
		return 0, err
	}
	took := time.Since(began)
	return took, load.Check(ctx, root.DNS, []synthetic.Question{q})
}
