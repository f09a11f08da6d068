//go:build linux

package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/loko-dns/loko/bench/internal/load"
	"github.com/loko-dns/loko/bench/internal/server"
	"github.com/loko-dns/loko/bench/internal/synthetic"
)

// merge measures what merging a file costs beside replacing its zone.
type merge struct{ sizes }

func setupMerge(flags *flag.FlagSet) func(context.Context, *lab) error {
	m := new(merge)
	m.declare(flags, 1_000_000)
	return m.measure
}

// A growingFile gains a line each time that it is applied to its own server.
type growingFile struct {
	zone  synthetic.Zone
	root  *server.Server
	flags []string
	path  string
	text  []byte
	lines int
}

func (m *merge) measure(ctx context.Context, l *lab) error {
	zone := m.zone()
	first, err := l.write(zone)
	if err != nil {
		return err
	}
	// With --yes, a plain apply reads its zone only once.
	files := []*growingFile{{flags: []string{"--yes", "--merge"}}, {flags: []string{"--yes"}}}
	for i, f := range files {
		f.zone, f.text = zone, zone.Text()
		f.path = filepath.Join(l.dir, fmt.Sprint("growing", i))
		if f.root, err = l.start(ctx, l.loko, server.Options{Zones: first}); err != nil {
			return err
		}
		if _, err := f.apply(ctx); err != nil { // the first merge records the base
			return err
		}
	}
	r := newReport([]row{{name: "apply --merge"}, {name: "apply"}}, column{title: "median ms", compare: true})
	err = r.inTurns(m.runs, func(i int) ([]float64, error) {
		times, err := timeRepeatedly(m.duration, func() (time.Duration, error) { return files[i].apply(ctx) })
		if err != nil {
			return nil, err
		}
		return []float64{percentile(times, 50, time.Millisecond)}, nil
	})
	if err != nil {
		return err
	}
	return l.publish(r, "One new line in a file of %d synthetic names, from start to exit, with --yes; "+
		"each checked by a query. LOKO %s.", zone.Hosts, l.loko.Version)
}

func (f *growingFile) apply(ctx context.Context) (time.Duration, error) {
	f.lines++
	q := f.zone.Added(f.lines)
	f.text = fmt.Appendf(f.text, "%s A %s\n", q.Name, q.Want)
	if err := os.WriteFile(f.path, f.text, 0o600); err != nil {
		return 0, err
	}
	began := time.Now()
	if _, err := f.root.Command(ctx, append([]string{"apply", f.path}, f.flags...)...); err != nil {
		return 0, err
	}
	took := time.Since(began)
	return took, load.Check(ctx, f.root.DNS, []synthetic.Question{q})
}
