package main

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"
	"github.com/urfave/cli/v2"
	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
)

const (
	// defaultBump passes two days of 50 changes a second, ten years of serials
	// like 2026010100, or 115 days of those that count seconds.
	defaultBump        = 10_000_000
	maxConcurrentBumps = 32
)

func bumpCommand() *cli.Command {
	return &cli.Command{
		Name: "bump", ArgsUsage: "[ZONE...]",
		Usage: "advance serials, and have secondaries transfer the whole zone",
		Description: `Run it after a restore or a fork, when secondaries may hold serials that were lost.
A zone that is signed here is signed again. A presigned or followed zone keeps its
serial: run this first, and then raise the serial in its file or at its primary.`,
		Flags: writerFlags(
			&cli.BoolFlag{Name: "all", Usage: "bump every zone of the tree"},
			&cli.GenericFlag{Name: "by", Value: new(stepValue(defaultBump)), Usage: "add `N` to each serial"},
		),
		Action: bumpZones,
	}
}

// stepValue differs from a plain number flag in reading "0100" as decimal.
type stepValue uint32

func (v *stepValue) Set(text string) error {
	n, err := strconv.ParseUint(text, 10, 32)
	if err != nil || n == 0 || n > serial.MaxStep {
		return fmt.Errorf("give a number from 1 to %d", serial.MaxStep)
	}
	*v = stepValue(n)
	return nil
}

func (v *stepValue) String() string { return fmt.Sprint(uint32(*v)) }

func bumpZones(c *cli.Context) error {
	if c.Bool("all") == c.Args().Present() {
		return usage.Errorf("either name the zones or give --all")
	}
	origins, err := namedZones(c.Args().Slice())
	if err != nil {
		return err
	}
	s, err := connectSigner(c)
	if err != nil {
		return err
	}
	if c.Bool("all") {
		zones, err := readZones(c.Context, s.client, keyspace.Level{Kind: keyspace.Linearizable})
		if err != nil {
			return err
		}
		if len(zones) == 0 {
			consoleOf(c).Notef("the tree has no zones")
		}
		origins = slices.Sorted(maps.Keys(zones))
	}

	// One zone's failure does not stop the others.
	step := uint32(*c.Generic("by").(*stepValue))
	results := make([]signer.Result, len(origins))
	errs := make([]error, len(origins))
	var group errgroup.Group
	group.SetLimit(maxConcurrentBumps)
	for i, origin := range origins {
		group.Go(func() error {
			results[i], errs[i] = s.BumpSerial(c.Context, origin, step)
			return nil
		})
	}
	_ = group.Wait() // the errors are in errs
	return printBumps(c, origins, results, errs)
}

// namedZones drops repeats, which would be bumped twice. It refuses what looks like
// a step, since a bump by the default could not be taken back.
func namedZones(args []string) ([]string, error) {
	var origins []string
	for _, arg := range args {
		if strings.Trim(arg, "+-0123456789") == "" {
			return nil, usage.Errorf("%q is not a zone: to choose the step, use --by", arg)
		}
		origins = append(origins, dns.CanonicalName(arg))
	}
	slices.Sort(origins)
	return slices.Compact(origins), nil
}

func printBumps(c *cli.Context, origins []string, results []signer.Result, errs []error) error {
	var failures []error
	for i, r := range results {
		if errs[i] != nil {
			failures = append(failures, fmt.Errorf("%s: %w", origins[i], errs[i]))
			continue
		}
		err := printZoneEdit(consoleOf(c), r, func(w io.Writer) { writeOutcome(w, r, "bumped") })
		if err != nil {
			return err
		}
	}
	if len(failures) > 0 && len(origins) > 1 {
		failures = append(failures, fmt.Errorf("%d of %d zones were not bumped", len(failures), len(origins)))
	}
	return errors.Join(failures...)
}
