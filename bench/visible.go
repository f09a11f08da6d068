//go:build linux

package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"time"

	"github.com/loko-dns/loko/bench/internal/load"
	"github.com/loko-dns/loko/bench/internal/server"
)

const (
	treeSize = 7
	// betweenUpdates lets the servers finish with one update before the next.
	betweenUpdates = 50 * time.Millisecond
)

// visible measures how long an update takes to reach every server of its zone.
type visible struct{ sizes }

func setupVisible(flags *flag.FlagSet) func(context.Context, *lab) error {
	v := new(visible)
	v.declare(flags, 100_000)
	return v.measure
}

func (v *visible) measure(ctx context.Context, l *lab) error {
	programs, rows, findErr := l.find(ctx, "loko,bind")
	files, writeErr := l.write(v.zone())
	if err := errors.Join(findErr, writeErr); err != nil {
		return err
	}
	o := server.Options{Dir: l.dir, Zones: files, Key: load.NewKey()}
	tree, err := startTree(ctx, l, o)
	if err != nil {
		return err
	}
	primary, secondary, err := programs[1].StartWithSecondary(ctx, o)
	if err != nil {
		return err
	}
	l.servers = append(l.servers, primary, secondary)
	groups := [][]*server.Server{tree, {primary, secondary}}
	updaters := make([]*load.Updater, len(groups))
	for i, group := range groups {
		if updaters[i], err = newUpdater(ctx, group[0], v.zone(), o.Key); err != nil {
			return fmt.Errorf("%s: %w", rows[i].name, err)
		}
	}
	r := newReport(rows, column{title: "median ms", decimals: 2, compare: true}, column{title: "updates"})
	err = r.inTurns(v.runs, func(i int) ([]float64, error) {
		times, err := timeRepeatedly(v.duration, func() (time.Duration, error) {
			time.Sleep(betweenUpdates)
			return timeSpread(ctx, updaters[i], groups[i])
		})
		if err != nil {
			return nil, err
		}
		return []float64{percentile(times, 50, time.Millisecond), float64(len(times))}, nil
	})
	if err != nil {
		return err
	}
	return l.publish(r, "From sending an RFC 2136 update until it is acknowledged and every server has given the new answer; %d synthetic names, unsigned.\n"+
		"LOKO is %d proxies in a binary tree; BIND is a primary and one secondary, with notify-delay 0.", v.names, treeSize)
}

// startTree returns the proxies of a binary tree, the root first.
func startTree(ctx context.Context, l *lab, o server.Options) ([]*server.Server, error) {
	root, err := l.start(ctx, l.loko, o)
	tree := []*server.Server{root}
	for err == nil && len(tree) < treeSize {
		var child *server.Server
		child, err = l.keep(root.Join(ctx, tree[(len(tree)-1)/2], nil))
		tree = append(tree, child)
	}
	return tree, err
}

// timeSpread asks only after the acknowledgement, so that its queries do not
// slow the update. That can only overstate the time.
func timeSpread(ctx context.Context, updater *load.Updater, servers []*server.Server) (time.Duration, error) {
	q, began := updater.Next(), time.Now()
	if err := updater.Add(ctx, q); err != nil {
		return 0, err
	}
	for _, s := range servers {
		if err := load.Await(ctx, s.DNS, q); err != nil {
			return 0, err
		}
	}
	return time.Since(began), nil
}
