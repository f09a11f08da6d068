package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

func proxyCommand() *cli.Command {
	return &cli.Command{
		Name: "proxy", Category: proxiesCategory,
		Usage: "list the tree's proxies, or remove one for good",
		Flags: clientFlags(), Action: with(fetchStatus(false), listProxies),
		Subcommands: []*cli.Command{{
			Name: "list", Usage: "list the proxies and their IDs (the default)",
			Flags: clientFlags(), Action: with(fetchStatus(false), listProxies),
		}, {
			Name: "remove", ArgsUsage: "NAME", Usage: "cut a proxy off, and refuse its key from now on",
			Description: "It needs the operator's key. NAME may be an ID. A member of the root group must\n" +
				"leave that first.",
			Flags: clientFlags(yesFlag()), Action: with(connectSigner, removeProxy),
		}},
	}
}

func listProxies(c *cli.Context, s proxyStatus) error {
	rows := [][]string{{"PROXY", "REGION", "OVERLAY", "ID"}}
	for _, m := range s.Members {
		rows = append(rows, []string{m.Name, orDash(m.Region), m.Overlay, m.ID.String()})
	}
	return consoleOf(c).Rows(s.Members, rows)
}

func removeProxy(c *cli.Context, s owner) error {
	named, err := namedProxies(c, s.client)
	if err != nil {
		return err
	}
	name := peerName(named[0])
	if err := confirm(c, "this cuts "+name+" off for good: it can come back only as a new proxy"); err != nil {
		return err
	}
	if _, err := s.RemoveProxy(c.Context, named[0].ID); err != nil {
		return err
	}
	return consoleOf(c).Line(named[0], "%s: removed", name)
}

// namedProxies returns the proxies that a command's arguments name.
func namedProxies(c *cli.Context, conn *client.Client) (named []client.Peer, err error) {
	s, err := conn.Status(c.Context, false)
	if err != nil {
		return nil, err
	}
	for _, word := range c.Args().Slice() {
		// A proxy chooses its own name, so one that looks like an ID counts for nothing.
		if id, err := keyspace.ParseID(word); err == nil {
			named = append(named, memberWithID(s, id))
			continue
		}
		matches := slices.DeleteFunc(slices.Clone(s.Members), func(m client.Peer) bool { return m.Name != word })
		if len(matches) == 0 {
			return nil, fmt.Errorf("no proxy is named %q: `loko proxy list` names them all", word)
		}
		if len(matches) > 1 {
			var choices strings.Builder
			for _, m := range matches {
				fmt.Fprintf(&choices, "\n  %s at %s", m.ID, m.Overlay)
			}
			return nil, fmt.Errorf("%d proxies are named %q: give the ID of one%s", len(matches), word, &choices)
		}
		named = append(named, matches[0])
	}
	return named, nil
}

func memberWithID(s client.Status, id keyspace.ID) client.Peer {
	if i := slices.IndexFunc(s.Members, func(m client.Peer) bool { return m.ID == id }); i >= 0 {
		return s.Members[i]
	}
	return client.Peer{ID: id}
}

func peerName(p client.Peer) string { return cmp.Or(p.Name, p.ID.String()) }
