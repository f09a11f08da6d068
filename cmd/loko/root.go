package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

// rootPoll is how often a change of the root group is checked.
const rootPoll = 200 * time.Millisecond

// The roles of the root group's members.
const (
	roleLeader  = "leader"
	roleVoter   = "voter"
	roleJoining = "joining"
	roleLeaving = "leaving"
	roleUnknown = "unknown" // no leader answers
)

func rootCommand() *cli.Command {
	flags := func() []cli.Flag {
		return clientFlags(
			&cli.DurationFlag{Name: "wait", Value: 5 * time.Minute, Usage: "wait up to `TIME` for the group to change"},
		)
	}
	return &cli.Command{
		Name: "root", Category: proxiesCategory,
		Usage: "list the root group, or change its members",
		Flags: clientFlags(), Action: with(fetchStatus(true), listRoots),
		Subcommands: []*cli.Command{{
			Name: "list", Usage: "list the members and their roles (the default)",
			Flags: clientFlags(), Action: with(fetchStatus(true), listRoots),
		}, {
			Name: "add", ArgsUsage: "NAME...", Usage: "make proxies of the tree members of the root group",
			Description: "It needs the operator's key. NAME may be an ID. A group of three outlasts the loss\n" +
				"of one member, and a group of five that of two.",
			Flags: flags(), Action: addRoots,
		}, {
			Name: "remove", ArgsUsage: "NAME", Usage: "make a member an ordinary proxy again",
			Description: "It needs the operator's key. NAME may be an ID. The member need not be running.\n" +
				"It returns once the members that stay have copied all large values.",
			Flags: flags(), Action: removeRoot,
		}, {
			Name: "wait", Usage: "wait until the group has settled, and its members have all large values",
			Flags: flags(), Action: waitForRoots,
		}},
	}
}

type rootJSON struct {
	client.Peer
	Role string `json:"role"`
}

// rootGroup returns those who vote and those who are asked to, by name.
func rootGroup(s client.Status) []rootJSON {
	group := []rootJSON{}
	for _, m := range s.Members {
		votes := slices.Contains(s.Voters, m.ID)
		leads := len(s.Path) > 0 && s.Path[0].ID == m.ID
		wanted := slices.ContainsFunc(s.Roots, func(r client.Peer) bool { return r.ID == m.ID }) ||
			len(s.Roots) == 0 && leads
		role := roleVoter
		switch {
		case !wanted && !votes:
			continue
		case len(s.Voters) == 0:
			role = roleUnknown
		case !votes:
			role = roleJoining
		case !wanted:
			role = roleLeaving
		case leads:
			role = roleLeader
		}
		group = append(group, rootJSON{m, role})
	}
	slices.SortStableFunc(group, func(a, b rootJSON) int { return cmp.Compare(a.Name, b.Name) })
	return group
}

// rootSummary is the root group on one line.
func rootSummary(s client.Status) string {
	var list []string
	group := rootGroup(s)
	for _, m := range group {
		if m.Role == roleVoter || m.Role == roleLeader && len(group) == 1 {
			list = append(list, peerName(m.Peer))
		} else {
			list = append(list, fmt.Sprintf("%s (%s)", peerName(m.Peer), m.Role))
		}
	}
	return orDash(strings.Join(list, ", "))
}

func listRoots(c *cli.Context, s proxyStatus) error {
	if len(s.Voters) == 0 {
		consoleOf(c).Warnf("%s cannot reach the root, so it cannot tell who votes or leads", s.Name)
	}
	return printRoots(c, rootGroup(s.Status))
}

func printRoots(c *cli.Context, group []rootJSON) error {
	rows := [][]string{{"ROOT", "ROLE", "REGION", "ID"}}
	for _, m := range group {
		rows = append(rows, []string{m.Name, m.Role, orDash(m.Region), m.ID.String()})
	}
	return consoleOf(c).Rows(group, rows)
}

func addRoots(c *cli.Context) error   { return changeRoots(c, true) }
func removeRoot(c *cli.Context) error { return changeRoots(c, false) }

func checkRootWait(c *cli.Context) error {
	if c.Duration("wait") <= 0 {
		return usage.Errorf("--wait must be positive, such as 10m")
	}
	return nil
}

func waitForRoots(c *cli.Context) error {
	if err := checkRootWait(c); err != nil {
		return err
	}
	conn, err := connect(c)
	if err != nil {
		return err
	}
	return finishRoots(c, conn, true)
}

func changeRoots(c *cli.Context, add bool) error {
	if err := checkRootWait(c); err != nil {
		return err
	}
	s, err := connectSigner(c)
	if err != nil {
		return err
	}
	named, err := namedProxies(c, s.client)
	if err != nil {
		return err
	}
	var ids []keyspace.ID
	for _, p := range named {
		ids = append(ids, p.ID)
	}
	if add {
		_, err = s.AddRoots(c.Context, ids...)
	} else {
		_, err = s.RemoveRoot(c.Context, ids[0])
	}
	if err != nil {
		return err
	}
	return finishRoots(c, s.client, !add)
}

// finishRoots waits for the group to settle, and if asked to for its blocks, and prints it.
func finishRoots(c *cli.Context, conn *client.Client, withBlocks bool) error {
	ctx, cancel := context.WithTimeout(c.Context, c.Duration("wait"))
	defer cancel()
	group, err := awaitRoots(ctx, c, conn)
	if err == nil && withBlocks {
		err = awaitBlocks(ctx, c, conn, group)
	}
	if err != nil {
		return err
	}
	if n := len(group); n%2 == 0 {
		consoleOf(c).Warnf("a group of %d outlasts no more failures than a group of %d: add or remove one", n, n-1)
	}
	return printRoots(c, group)
}

// awaitRoots waits until the voters are those that the directory names.
func awaitRoots(ctx context.Context, c *cli.Context, conn *client.Client) ([]rootJSON, error) {
	changing := func(m rootJSON) bool { return m.Role != roleLeader && m.Role != roleVoter }
	for progress := "no answer"; ; {
		// An error, or a time without voters, is to be expected while the lead moves.
		if s, err := conn.Status(ctx, true); err == nil && len(s.Voters) > 0 {
			if group := rootGroup(s); !slices.ContainsFunc(group, changing) {
				return group, nil
			}
			if summary := rootSummary(s); summary != progress {
				progress = summary
				consoleOf(c).Notef("waiting for the root group: %s", progress)
			}
		}
		select {
		case <-time.After(rootPoll):
		case <-ctx.Done():
			return nil, fmt.Errorf("the root group has not settled: %s\n"+
				"the change stands, and ends by itself once a newcomer, or most of those who stay, can be reached: "+
				"watch it with `loko root list`", progress)
		}
	}
}
