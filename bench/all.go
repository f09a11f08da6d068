//go:build linux

package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"text/tabwriter"
	"time"
)

// A step is one measure with its flags.
type step struct {
	title, measure string
	flags          []string
}

func steps(corpus string) []step {
	return []step{
		{"plain", "queries", nil},
		{"signed", "queries", []string{"-signed"}},
		{"capture", "queries", []string{
			"-capture", filepath.Join(corpus, "logs", "root-nsd-live.pcap"), "-zone-file", filepath.Join(corpus, "zones", "root.zone"),
		}},
		{"million", "queries", []string{"-names", "1000000"}},
		{"many-zones", "queries", []string{"-zones", "10000"}},
		{"scattered", "queries", []string{"-burst", "1"}},
		{"two-workers", "queries", []string{"-workers", "2"}},
		{"latency", "latency", nil},
		{"cluster", "cluster", nil},
		{"updates", "updates", nil},
		{"visible", "visible", nil},
		{"api", "api", nil},
		{"api-lookup", "api", []string{"-lookup"}},
		{"load", "load", nil},
		{"edit", "edit", nil},
		{"merge", "merge", nil},
	}
}

// suite takes each step in turn, whether or not those before it failed.
type suite struct {
	corpus, only string
	timeout      time.Duration
	common       []string // flags for every step, which override its own
}

func setupAll(flags *flag.FlagSet) func(context.Context, *lab) error {
	s := new(suite)
	var titles []string
	for _, step := range steps("") {
		titles = append(titles, step.title)
	}
	flags.StringVar(&s.corpus, "corpus", os.Getenv("LOKO_CORPUS"), "the `folder` with logs/root-nsd-live.pcap and zones/root.zone")
	flags.StringVar(&s.only, "only", strings.Join(titles, ","), "the `steps` to take, in order")
	flags.DurationVar(&s.timeout, "timeout", 3*time.Minute, "give up a step after this `time`")
	for _, name := range []string{"runs", "duration", "names"} {
		flags.Func(name, "pass this `value` to every step", func(value string) error {
			s.common = append(s.common, "-"+name, value)
			return nil
		})
	}
	return s.measure
}

func (s *suite) measure(ctx context.Context, l *lab) error {
	var chosen []step
	known := steps(s.corpus)
	for title := range strings.SplitSeq(s.only, ",") {
		i := slices.IndexFunc(known, func(step step) bool { return step.title == title })
		if i < 0 {
			return fmt.Errorf("no step is called %q: -h lists them", title)
		}
		chosen = append(chosen, known[i])
	}
	var failures []error
	summary := tabwriter.NewWriter(os.Stdout, 0, 0, 3, ' ', 0)
	var lines []string
	for _, step := range chosen {
		if ctx.Err() != nil {
			break
		}
		step.flags = append(step.flags, s.common...)
		fmt.Printf("== %s: go run ./bench %s %s\n", step.title, step.measure, strings.Join(step.flags, " "))
		began := time.Now()
		if err := s.take(ctx, l, step); err != nil {
			fmt.Println("FAILED:", err)
			failures, l.ratios = append(failures, fmt.Errorf("%s failed", step.title)), []string{"FAILED\t\t"}
		}
		fmt.Printf("(%.0f s)\n\n", time.Since(began).Seconds())
		for _, ratio := range l.ratios {
			lines = append(lines, step.title+"\t"+ratio)
		}
	}
	fmt.Fprintf(summary, "== Ratios: median (least to greatest)\n%s\n", strings.Join(lines, "\n"))
	return errors.Join(append(failures, ctx.Err(), summary.Flush())...)
}

func (s *suite) take(ctx context.Context, l *lab, step step) error {
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	defer l.stopServers()
	m, _ := findMeasure(step.measure)
	flags := flag.NewFlagSet(m.name, flag.ExitOnError)
	take := m.setup(flags)
	if err := flags.Parse(step.flags); err != nil {
		return err
	}
	return take(ctx, l)
}
