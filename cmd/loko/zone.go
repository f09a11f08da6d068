package main

import (
	"io"
	"maps"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/keyspace"
)

func zoneCommand() *cli.Command {
	return &cli.Command{
		Name: "zone", Aliases: []string{"zones"}, Category: zonesCategory,
		Usage: "list the tree's zones, or remove one",
		Flags: clientFlags(levelFlag()), Action: listZones,
		Subcommands: []*cli.Command{{
			Name: "list", Usage: "list the zones and their keyspaces (the default)",
			Flags: clientFlags(levelFlag()), Action: listZones,
		}, {
			Name: "remove", ArgsUsage: "ZONE", Usage: "stop serving a zone, and delete all that it holds",
			Flags: clientFlags(yesFlag()), Action: removeZone,
		}},
	}
}

type zoneJSON struct {
	Zone     string      `json:"zone"`
	Keyspace keyspace.ID `json:"keyspace"`
}

func listZones(c *cli.Context) error {
	client, err := connect(c)
	if err != nil {
		return err
	}
	directory, err := client.Directory(c.Context, levelOf(c), keyspace.ZonesSpan())
	if err != nil {
		return err
	}
	zones, err := directory.Zones()
	if err != nil {
		return err
	}
	list, rows := []zoneJSON{}, [][]string{}
	for _, origin := range slices.Sorted(maps.Keys(zones)) {
		list = append(list, zoneJSON{origin, zones[origin]})
		rows = append(rows, []string{origin, zones[origin].String()})
	}
	return consoleOf(c).Result(list, func(w io.Writer) { console.Table(w, rows) })
}

func removeZone(c *cli.Context) error {
	s, _, err := connectSigner(c)
	if err != nil {
		return err
	}
	if !c.Bool("yes") {
		if err := confirm(c, "this takes "+c.Args().First()+" off every proxy, and deletes all that it holds"); err != nil {
			return err
		}
	}
	result, err := s.RemoveZone(c.Context, c.Args().First())
	if err != nil {
		return err
	}
	return consoleOf(c).Line(newEditJSON(result), "%s: removed", result.Name)
}
