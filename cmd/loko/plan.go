package main

import (
	"fmt"
	"io"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/cmd/loko/internal/zones"
	"github.com/loko-dns/loko/signer"
)

func planCommand() *cli.Command {
	return &cli.Command{
		Name: "plan", Category: zonesCategory, ArgsUsage: "ZONEFILE...",
		Usage:       "show what apply would change",
		Description: "It changes nothing and needs no key. It accepts all the flags of apply.",
		Flags:       clientFlags(originFlag(), dnssecFlag(), algorithmFlag(), yesFlag()),
		Action:      plan,
	}
}

func plan(c *cli.Context) error {
	files, err := readZoneFiles(c, c.Args().Slice())
	if err != nil {
		return err
	}
	s, err := connectKeyless(c)
	if err != nil {
		return err
	}
	plans, err := zones.Plan(c.Context, s, files)
	if err != nil {
		return err
	}
	for _, p := range plans {
		if err := printZoneEdit(consoleOf(c), p, func(w io.Writer) { writePlan(w, p) }); err != nil {
			return err
		}
	}
	return nil
}

func writePlan(w io.Writer, p signer.Result) {
	writeDiff(w, p.Diff)
	if p.StartsSigning {
		fmt.Fprintf(w, "%s: DNSSEC signing would be turned on\n", p.Name)
	}
	switch added, removed := p.Diff.Count(); {
	case p.Created:
		fmt.Fprintf(w, "%s: a new zone, %d to add\n", p.Name, added)
	case p.Changed:
		fmt.Fprintf(w, "%s: %d to add, %d to remove; the serial would be %d\n", p.Name, added, removed, p.Serial)
	default:
		fmt.Fprintf(w, "%s: nothing to change\n", p.Name)
	}
}

func checkZoneFlags(c *cli.Context, paths []string) error {
	if c.String("origin") != "" && len(paths) != 1 {
		return usage.Errorf("--origin names the zone of one file, but there are %d", len(paths))
	}
	if c.IsSet("algorithm") && !c.Bool("dnssec") {
		return usage.Errorf("--algorithm is for signing: add --dnssec")
	}
	if c.Bool("dnssec") && len(paths) == 0 {
		return usage.Errorf("--dnssec signs the zone files that are given, and there are none: " +
			"for a zone that is served already, run `loko dnssec on ZONE`")
	}
	return nil
}

// readZoneFiles reads the files and prints their warnings. If some are faulty,
// those are nil and the others are returned with the error.
func readZoneFiles(c *cli.Context, paths []string) ([]*signer.ZoneFile, error) {
	if err := checkZoneFlags(c, paths); err != nil {
		return nil, err
	}
	files, err := zones.Read(c.Context, paths, c.String("origin"))
	for i, file := range files {
		if file == nil {
			continue
		}
		if c.Bool("dnssec") {
			files[i] = file.WithDNSSEC(algorithmOf(c))
		}
		consoleOf(c).Warn(file.Warnings()...)
	}
	return files, err
}
