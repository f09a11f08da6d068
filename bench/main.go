//go:build linux

// Bench measures LOKO beside other name servers, on loopback and on synthetic
// data. Run it inside the repository, on an otherwise idle Linux machine:
//
//	go run ./bench MEASURE [flags]
//
// Results go to standard output and progress to standard error. The servers
// take turns within a run, so ratios carry over between machines better than
// absolute figures do.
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
)

// A measure is one subcommand.
type measure struct {
	name, summary string
	// setup declares the flags and returns the function that measures.
	setup func(*flag.FlagSet) func(context.Context, *lab) error
}

var measures = []measure{
	{"queries", "UDP queries per second on one core", setupQueries},
	{"zones", "time from start to ready with many small zone files", setupZones},
}

func main() {
	i := slices.IndexFunc(measures, func(m measure) bool { return len(os.Args) > 1 && m.name == os.Args[1] })
	if i < 0 {
		usage()
		os.Exit(2)
	}
	if err := run(measures[i], os.Args[2:]); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func usage() {
	fmt.Fprint(os.Stderr, "usage: go run ./bench MEASURE [flags]\n\n")
	for _, m := range measures {
		fmt.Fprintf(os.Stderr, "  %-9s %s\n", m.name, m.summary)
	}
	fmt.Fprint(os.Stderr, "\nAdd -h after a measure to list its flags.\n")
}

func run(m measure, args []string) error {
	flags := flag.NewFlagSet(m.name, flag.ExitOnError)
	names := flags.String("servers", "loko,knot", "the servers to measure; the first is compared with the others")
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
	l, err := openLab(ctx, *names)
	if err != nil {
		return err
	}
	return errors.Join(take(ctx, l), l.close())
}
