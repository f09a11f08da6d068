//go:build linux

// Bench measures LOKO beside other name servers, on loopback and on synthetic
// data. Run it inside the repository, on an otherwise idle Linux machine:
//
//	go run ./bench MEASURE [flags]
//
// Results go to standard output and progress to standard error. The servers
// take turns within a run, so ratios carry over between machines better than
// absolute figures do. Data goes under TMPDIR, which must be on a real disk for
// the figures of durable updates to mean anything.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"github.com/loko-dns/loko/bench/internal/server"
)

// A measure is one subcommand.
type measure struct {
	name, summary string
	// setup declares the flags and returns the function that measures.
	setup func(*flag.FlagSet) func(context.Context, *lab) error
}

var measures = []measure{
	{"queries", "UDP queries per second on one core: plain, signed, or from a capture", setupQueries},
	{"latency", "query p99 while updates arrive, against none", setupLatency},
	{"cluster", "queries per second at level=cluster, against a subscribed edge", setupCluster},
	{"updates", "signed, durable RFC 2136 updates per second", setupUpdates},
	{"visible", "time from an update to seven proxies, against BIND to one secondary", setupVisible},
	{"api", "verified linearizable reads per second, against etcd", setupAPI},
	{"load", "first load, restart and memory with one large zone", setupLoad},
	{"edit", "one loko set in a large zone, against a small one", setupEdit},
	{"merge", "a merge of one new line in a large zone file, against a plain apply", setupMerge},
	{"zones", "time from start to ready with many small zone files", setupZones},
}

var all = measure{"all", "the measures in turn, then all their ratios", setupAll}

func main() {
	m, ok := all, len(os.Args) > 1
	if ok && os.Args[1] != all.name {
		m, ok = findMeasure(os.Args[1])
	}
	if !ok {
		usage()
		os.Exit(2)
	}
	if err := run(m, os.Args[2:]); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func findMeasure(name string) (measure, bool) {
	i := slices.IndexFunc(measures, func(m measure) bool { return m.name == name })
	return measures[max(i, 0)], i >= 0
}

func usage() {
	fmt.Fprint(os.Stderr, "usage: go run ./bench MEASURE [flags]\n\n")
	for _, m := range append(measures, all) {
		fmt.Fprintf(os.Stderr, "  %-9s %s\n", m.name, m.summary)
	}
	fmt.Fprint(os.Stderr, "\nAdd -h after a measure to list its flags.\n")
}

func run(m measure, args []string) error {
	flags := flag.NewFlagSet(m.name, flag.ExitOnError)
	binary := flags.String("loko", "", "measure this `binary` instead of building one")
	take := m.setup(flags)
	if err := flags.Parse(args); err != nil {
		return err
	}
	if flags.NArg() > 0 {
		fmt.Fprintf(os.Stderr, "unexpected argument %q\n", flags.Arg(0))
		flags.Usage()
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	dir, err := os.MkdirTemp("", "loko-bench-")
	if err != nil {
		return err
	}
	loko, err := server.FindLoko(ctx, *binary, dir)
	if err == nil {
		l := &lab{dir: dir, loko: loko}
		err = take(ctx, l)
		l.stopServers()
	}
	return errors.Join(err, os.RemoveAll(dir))
}
