package main

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/internal/networks"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer"
)

func viewCommand() *cli.Command {
	return &cli.Command{
		Name: "view", Aliases: []string{"views"}, Category: zonesCategory,
		Usage: "give some clients zones of their own, by their address or TSIG key",
		Flags: clientFlags(levelFlag()), Action: with(connect, listViews),
		Subcommands: []*cli.Command{{
			Name: "add", ArgsUsage: "NAME", Usage: "add a view, or replace its networks, keys and regions",
			Description: `A TSIG key picks the view, or else the longest network around the client's address.
Give it zones with --view NAME on apply or set. For other names its clients get the
public zones.

   loko view add lan --from 10.0.0.0/8,fd00::/8
   loko set intranet.example.com A 10.0.0.80 --view lan`,
			Flags: writerFlags(
				&cli.StringSliceFlag{Name: "from", Usage: "its clients' `NETWORKS` or addresses, with commas"},
				&cli.StringSliceFlag{Name: "key", Usage: "the `NAMES` of TSIG keys that pick it, with commas"},
				&cli.StringSliceFlag{
					Name: "regions", DefaultText: "all", Usage: "keep it to the proxies of `REGIONS`, with commas",
				},
			),
			Action: addView,
		}, {
			Name: "list", Usage: "list the views (the default)",
			Flags: clientFlags(levelFlag()), Action: with(connect, listViews),
		}, {
			Name: "remove", ArgsUsage: "NAME", Usage: "remove a view, and delete its zones",
			Flags: writerFlags(yesFlag()), Action: with(connectSigner, removeView),
		}},
	}
}

// listOf returns the items of a flag that may be repeated, and may hold several.
func listOf(c *cli.Context, flag string) (items []string) {
	for _, value := range c.StringSlice(flag) {
		for item := range strings.SplitSeq(value, ",") {
			items = append(items, strings.TrimSpace(item))
		}
	}
	return items
}

func addView(c *cli.Context) error {
	from, err := networks.ParseList(c.StringSlice("from"))
	if err != nil {
		return usage.Errorf("--from: %w", err)
	}
	v := signer.View{Name: c.Args().First(), From: from, Keys: listOf(c, "key"), Regions: listOf(c, "regions")}
	if len(v.From)+len(v.Keys) == 0 {
		return usage.Errorf("say who the view's clients are, with --from NETWORK or --key NAME")
	}
	if _, err := view.New(view.Name(v.Name), v.From, v.Keys, v.Regions); err != nil {
		return usage.Errorf("%w", err)
	}
	s, err := connectSigner(c)
	if err != nil {
		return err
	}
	result, err := s.PutView(c.Context, v)
	if err != nil {
		return err
	}
	outcome := "unchanged"
	if result.Created {
		outcome = "added"
	} else if result.Changed {
		outcome = "changed"
	}
	consoleOf(c).Warn(result.Warnings...)
	return consoleOf(c).Line(newEditJSON(result), "view %s: %s", v.Name, outcome)
}

type viewJSON struct {
	Name    view.Name      `json:"name"`
	From    []netip.Prefix `json:"from,omitempty"`
	Keys    []string       `json:"keys,omitempty"`
	Regions []string       `json:"regions,omitempty"`
	Zones   []string       `json:"zones,omitempty"`
}

func listViews(c *cli.Context, conn *client.Client) error {
	directory, err := conn.Directory(c.Context, levelOf(c), append(view.AllZonesSpans(), view.AllSpan())...)
	if err != nil {
		return err
	}
	views, err := view.All(directory)
	if err != nil {
		return err
	}
	list := []viewJSON{}
	var rows [][]string
	for _, v := range views {
		zones, err := v.Name.Zones(directory)
		if err != nil {
			return err
		}
		list = append(list, viewJSON{v.Name, v.From, v.Keys, v.Regions.Names(), slices.Sorted(maps.Keys(zones))})
		rows = append(rows, []string{
			string(v.Name), describeClients(v), cmp.Or(string(v.Regions), "all regions"),
			console.Count(len(zones), "zone"),
		})
	}
	return consoleOf(c).Rows(list, rows)
}

func describeClients(v view.View) string {
	var clients []string
	for _, network := range v.From {
		clients = append(clients, network.String())
	}
	for _, key := range v.Keys {
		clients = append(clients, "key:"+key)
	}
	return strings.Join(clients, ",")
}

func removeView(c *cli.Context, s owner) error {
	name := c.Args().First()
	if err := view.Name(name).Check(); err != nil {
		return usage.Errorf("%w", err)
	}
	zones, err := readZones(c.Context, s.client.InView(name), keyspace.Level{})
	if err != nil {
		return err
	}
	if len(zones) > 0 {
		consequence := fmt.Sprintf("this deletes view %s with its %s, and its clients get the public ones",
			name, console.Count(len(zones), "zone"))
		if err := confirm(c, consequence); err != nil {
			return err
		}
	}
	for _, origin := range slices.Sorted(maps.Keys(zones)) {
		if _, err := s.InView(name).RemoveZone(c.Context, origin); err != nil {
			return err
		}
	}
	result, err := s.RemoveView(c.Context, name)
	if err != nil {
		return err
	}
	return consoleOf(c).Line(newEditJSON(result), "view %s: removed", name)
}
