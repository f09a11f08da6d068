package main

import (
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
)

func exportCommand() *cli.Command {
	return &cli.Command{
		Name: "export", Category: zonesCategory, ArgsUsage: "[ZONE]",
		Usage: "print a whole zone, verified, as a zone file",
		Flags: clientFlags(
			levelFlag(),
			&cli.PathFlag{Name: "branch", Usage: "print the losing side of a fork from its `FILE`, with no network"},
		),
		Action: export,
	}
}

func export(c *cli.Context) error {
	if c.IsSet("branch") {
		return exportBranch(c)
	}
	if c.NArg() == 0 {
		return usage.Errorf("ZONE is missing: loko export ZONE")
	}
	client, err := connect(c)
	if err != nil {
		return err
	}
	out := consoleOf(c)
	origin := c.Args().First()
	if !out.JSON {
		return client.Export(c.Context, out.Out, origin, levelOf(c))
	}
	var file strings.Builder
	if err := client.Export(c.Context, &file, origin, levelOf(c)); err != nil {
		return err
	}
	return out.Result(map[string]string{"zone": origin, "zone_file": file.String()}, nil)
}
