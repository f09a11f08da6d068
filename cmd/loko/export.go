package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/loko/client"
)

func exportCommand() *cli.Command {
	return &cli.Command{
		Name: "export", Category: zonesCategory, ArgsUsage: "[ZONE]",
		Usage: "print a whole zone, verified, as a zone file",
		Flags: clientFlags(
			levelFlag(),
			&cli.BoolFlag{Name: "resolved", Usage: "print each ALIAS with its addresses, for BIND or Knot"},
			&cli.PathFlag{Name: "branch", Usage: "print the losing side of a fork from its `FILE`, with no network"},
		),
		Action: export,
	}
}

func export(c *cli.Context) error {
	if c.IsSet("branch") && c.Bool("resolved") {
		return usage.Errorf("--resolved is for a zone that is served: leave it out with --branch")
	}
	if c.IsSet("branch") {
		return exportBranch(c)
	}
	if c.NArg() == 0 {
		return usage.Errorf("ZONE is missing: loko export ZONE")
	}
	conn, err := connect(c)
	if err != nil {
		return err
	}
	out := consoleOf(c)
	origin := c.Args().First()
	write := func(w io.Writer) error {
		if c.Bool("resolved") {
			return exportResolved(c, conn, w, origin)
		}
		return conn.Export(c.Context, w, origin, levelOf(c))
	}
	if !out.JSON {
		return write(out.Out)
	}
	var file strings.Builder
	if err := write(&file); err != nil {
		return err
	}
	return out.Result(map[string]string{"zone": origin, "zone_file": file.String()}, nil)
}

func exportResolved(c *cli.Context, conn *client.Client, w io.Writer, origin string) error {
	zone, err := conn.Zone(c.Context, origin, levelOf(c))
	if err != nil {
		return err
	}
	state, err := conn.Read(c.Context, zone.Keyspace, levelOf(c), rrset.Spans()...)
	if err != nil {
		return err
	}
	if state.Version() == 0 { // Nothing signed stands behind an empty zone.
		return fmt.Errorf("%w of keyspace %s", client.ErrEmpty, zone.Keyspace)
	}
	return zonefile.WriteResolved(w, zone.Origin, state.Tree())
}
