package main

import (
	"strings"

	"github.com/urfave/cli/v2"
)

func exportCommand() *cli.Command {
	return &cli.Command{
		Name: "export", Category: zonesCategory, ArgsUsage: "ZONE",
		Usage:  "print a whole zone, verified, as a zone file",
		Flags:  clientFlags(levelFlag()),
		Action: export,
	}
}

func export(c *cli.Context) error {
	client, err := connect(c)
	if err != nil {
		return err
	}
	out, origin := consoleOf(c), c.Args().First()
	if !out.JSON {
		return client.Export(c.Context, out.Out, origin, levelOf(c))
	}
	var file strings.Builder
	if err := client.Export(c.Context, &file, origin, levelOf(c)); err != nil {
		return err
	}
	return out.Result(map[string]string{"zone": origin, "zone_file": file.String()}, nil)
}
