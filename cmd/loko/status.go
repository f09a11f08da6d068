package main

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/loko/client"
)

func statusCommand() *cli.Command {
	return &cli.Command{
		Name: "status", Category: proxiesCategory,
		Usage:       "show a proxy, its path from the root, the members, and where keyspaces are hosted",
		Description: "This is the proxy's own account: nothing in it is verified.",
		Flags: clientFlags(
			&cli.BoolFlag{Name: "counters", Usage: "also show the counters, which --json always does"},
			&cli.BoolFlag{Name: "check", Usage: "ask every proxy instead, and exit with 1 if anything needs attention"},
		),
		Action: func(c *cli.Context) error {
			if c.Bool("check") {
				return checkStatus(c)
			}
			return with(fetchStatus(true), status)(c)
		},
	}
}

func status(c *cli.Context, s proxyStatus) error {
	tables := [][][]string{proxyRows(s.Status, s.url), memberRows(s.Members), keyspaceRows(s.Status)}
	if c.Bool("counters") {
		tables = append(tables, counterRows(s.Counters))
	}
	for _, k := range s.Keyspaces {
		defer warnOfExpiry(consoleOf(c), k.Name, k.SignaturesExpire)
		defer warnOfInception(consoleOf(c), k.Name, k.SignaturesValidFrom)
	}
	for _, b := range s.LostBranches {
		defer consoleOf(c).Warnf("the data folder keeps a lost branch as %s: "+
			"get its records back with `loko export --branch`, then delete it", b.Name)
	}
	if len(s.Keyspaces) < s.Zones {
		defer consoleOf(c).Notef("only %d keyspaces are listed; `loko zone list` names every zone", len(s.Keyspaces))
	}
	return consoleOf(c).Result(s.Status, func(w io.Writer) {
		for i, rows := range tables {
			if i > 0 {
				fmt.Fprintln(w)
			}
			console.Table(w, rows)
		}
	})
}

func proxyRows(s client.Status, api string) [][]string {
	state := "cut off: it holds no lease"
	switch {
	case s.Root:
		state = "root"
	case s.OnProbation() && !s.Leased:
		state = "on probation: it holds no lease"
	case s.Leased && s.NotVoting != "":
		state = "not voting: " + s.NotVoting
	case s.Leased:
		state = "connected"
	case s.Removed:
		state = "removed from the tree by the operator"
	}
	rows := [][]string{
		{"proxy", s.Name},
		{"region", orDash(s.Region)},
		{"state", state},
		{"path", names(s.Path, " > ")},
		{"root", rootSummary(s)},
		{"children", names(s.Children, ", ")},
		{"dns", strings.Join(s.DNS, ", ")},
		{"api", api},
		{"overlay", s.Overlay},
		{"tree", s.Tree.String()},
		{"holds", holdings(s)},
	}
	if s.Damage != "" {
		rows = append(rows, []string{"damage", s.Damage})
	}
	if s.Disk != "" {
		rows = append(rows, []string{"disk", s.Disk})
	}
	for _, p := range s.Probation {
		rows = append(rows, []string{"probation", p.Name + ": " + p.Explain()})
	}
	for _, clone := range s.Clones {
		rows = append(rows, []string{"clone", clone.String()})
	}
	return rows
}

// holdings counts the directory's zones, and so must say if the proxy lacks any.
func holdings(s client.Status) string {
	text := console.Count(s.Zones, "zone") + ", " + console.Count(s.Held, "keyspace")
	var lacking []string
	for _, k := range s.Keyspaces {
		if k.Version == 0 && strings.Contains(k.Name, ".") {
			lacking = append(lacking, k.Name)
		}
	}
	switch {
	case s.Root || len(lacking) == 0:
		return text
	case len(lacking) == 1:
		return fmt.Sprintf("%s (only the name of %s: no copy here)", text, lacking[0])
	}
	return fmt.Sprintf("%s (only the names of %d zones below: no copy here)", text, len(lacking))
}

func memberRows(members []client.Peer) [][]string {
	rows := [][]string{{"MEMBER", "REGION", "DNS", "API", "OVERLAY"}}
	for _, m := range members {
		rows = append(rows, []string{
			m.Name, orDash(m.Region), orDash(strings.Join(m.DNS, ",")), orDash(m.API), m.Overlay,
		})
	}
	return rows
}

func keyspaceRows(s client.Status) [][]string {
	rows := [][]string{{"KEYSPACE", "VERSION", "HOST", "SUBSCRIBED", "POLICY"}}
	noPolicy := "(no copy here)"
	if s.Root {
		noPolicy = "(nothing written yet)"
	}
	for _, k := range s.Keyspaces {
		subscribed := "no"
		if k.Subscribed {
			subscribed = "yes"
		}
		rows = append(rows, []string{
			cmp.Or(k.Name, k.ID.String()), fmt.Sprint(k.Version), cmp.Or(k.Host, "unknown"), subscribed,
			cmp.Or(k.Policy, noPolicy),
		})
	}
	return rows
}

func counterRows(counters map[string]uint64) [][]string {
	rows := [][]string{{"COUNTER", "VALUE"}}
	for _, name := range slices.Sorted(maps.Keys(counters)) {
		rows = append(rows, []string{name, fmt.Sprint(counters[name])})
	}
	return rows
}

func names(peers []client.Peer, separator string) string {
	list := make([]string, len(peers))
	for i, p := range peers {
		list[i] = peerName(p)
	}
	return orDash(strings.Join(list, separator))
}

func orDash(s string) string { return cmp.Or(s, "-") }
