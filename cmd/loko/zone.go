package main

import (
	"context"
	"maps"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

func zoneCommand() *cli.Command {
	return &cli.Command{
		Name: "zone", Aliases: []string{"zones"}, Category: zonesCategory,
		Usage: "list the tree's zones, remove or move one, advance their serials, or transfer one again",
		Flags: clientFlags(levelFlag()), Action: with(connect, listZones),
		Subcommands: []*cli.Command{{
			Name: "list", Usage: "list the zones and their keyspaces (the default)",
			Flags: clientFlags(levelFlag()), Action: with(connect, listZones),
		}, {
			Name: "remove", ArgsUsage: "ZONE", Usage: "stop serving a zone, and delete all that it holds",
			Flags: writerFlags(yesFlag()), Action: with(connectSigner, removeZone),
		}, bumpCommand(), moveCommand(), retransferCommand(), unfollowCommand()},
	}
}

type zoneJSON struct {
	Zone     string      `json:"zone"`
	Keyspace keyspace.ID `json:"keyspace"`
}

func readZones(ctx context.Context, conn *client.Client, level keyspace.Level) (map[string]keyspace.ID, error) {
	in := view.Name(conn.View())
	directory, err := conn.Directory(ctx, level, in.ZonesSpan())
	if err != nil {
		return nil, err
	}
	return in.Zones(directory)
}

func listZones(c *cli.Context, conn *client.Client) error {
	zones, err := readZones(c.Context, conn, levelOf(c))
	if err != nil {
		return err
	}
	list := []zoneJSON{}
	var rows [][]string
	for _, origin := range slices.Sorted(maps.Keys(zones)) {
		list = append(list, zoneJSON{origin, zones[origin]})
		rows = append(rows, []string{origin, zones[origin].String()})
	}
	return consoleOf(c).Rows(list, rows)
}

func removeZone(c *cli.Context, s owner) error {
	origin := c.Args().First()
	which := origin
	if in := s.client.View(); in != "" {
		which += " of view " + in
	}
	if err := confirm(c, "this takes "+which+" off every proxy, and deletes all that it holds"); err != nil {
		return err
	}
	result, err := s.RemoveZone(c.Context, origin)
	if err != nil {
		return err
	}
	consoleOf(c).Warn(result.Warnings...)
	return consoleOf(c).Line(newEditJSON(result), "%s: removed", result.Name)
}
