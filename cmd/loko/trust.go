package main

import (
	"fmt"
	"io"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

func trustCommand() *cli.Command {
	return &cli.Command{
		Name: "trust", Category: keysCategory,
		Usage: "show or change the trusted trees, or forget a pinned head",
		Description: `Every verified answer rests on a trusted tree. A home trusts those that its own
proxies belong to, those that are added here, and otherwise the first that it meets.`,
		Flags: clientFlags(), Action: with(openTrust, showTrust),
		Subcommands: []*cli.Command{{
			Name: "show", Usage: "list the trusted trees (the default)",
			Flags: clientFlags(), Action: with(openTrust, showTrust),
		}, {
			Name: "add", ArgsUsage: "TREE", Usage: "trust a tree, by the ID that its operator gave you",
			Flags: clientFlags(), Action: changeTrust(trustStore.Trust),
		}, {
			Name: "forget", ArgsUsage: "TREE", Usage: "stop trusting a tree",
			Flags: clientFlags(), Action: changeTrust(trustStore.forgetTree),
		}, {
			Name: "unpin", ArgsUsage: "[KEYSPACE]",
			Usage:  "forget the newest head seen of a keyspace or zone, and so accept an older one",
			Flags:  clientFlags(&cli.BoolFlag{Name: "all", Usage: "forget every pinned head, as after a restore"}),
			Action: unpin,
		}},
	}
}

// A trustStore is the home's pins, and the trees that they trusted when they were opened.
type trustStore struct {
	*client.Pins
	trees []keyspace.ID
}

func openTrust(c *cli.Context) (trustStore, error) {
	h, err := homeOf(c)
	if err != nil {
		return trustStore{}, err
	}
	pins := client.OpenPins(h.Pins())
	trees, err := pins.Trees()
	return trustStore{pins, trees}, err
}

func showTrust(c *cli.Context, store trustStore) error {
	trees := store.trees
	if len(trees) == 0 {
		consoleOf(c).Notef("no tree is trusted, so the first that a command meets will be")
		trees = []keyspace.ID{}
	}
	return consoleOf(c).Result(map[string][]keyspace.ID{"trees": trees}, func(w io.Writer) {
		for _, tree := range trees {
			fmt.Fprintln(w, tree)
		}
	})
}

// changeTrust returns an action that changes the trust in one tree, then lists them all.
func changeTrust(change func(trustStore, keyspace.ID) error) cli.ActionFunc {
	return func(c *cli.Context) error {
		tree, err := parseID(c.Args().First())
		if err != nil {
			return err
		}
		store, err := openTrust(c)
		if err != nil {
			return err
		}
		if err := change(store, tree); err != nil {
			return err
		}
		return with(openTrust, showTrust)(c)
	}
}

func (s trustStore) forgetTree(tree keyspace.ID) error {
	if !slices.Contains(s.trees, tree) {
		return fmt.Errorf("%s is not a trusted tree; to forget a pinned head, use `loko trust unpin`", tree)
	}
	return s.Distrust(tree)
}

func unpin(c *cli.Context) error {
	switch {
	case c.Bool("all") && c.NArg() > 0:
		return usage.Errorf("give a KEYSPACE or --all, not both")
	case c.Bool("all"):
		return with(openTrust, unpinAll)(c)
	case c.NArg() == 0:
		return usage.Errorf("KEYSPACE is missing: loko trust unpin KEYSPACE, or --all")
	}
	// An ID needs no proxy, which matters when it is the directory that went back.
	id, err := keyspace.ParseID(c.Args().First())
	if err != nil {
		if id, err = findUnpinned(c); err != nil {
			return err
		}
	}
	store, err := openTrust(c)
	if err != nil {
		return err
	}
	if err := store.Forget(id); err != nil {
		return err
	}
	return consoleOf(c).Line(map[string]keyspace.ID{"keyspace": id}, "%s: unpinned", id)
}

// findUnpinned looks up the keyspace that the first argument names, past any pin
// that the directory goes against.
func findUnpinned(c *cli.Context) (keyspace.ID, error) {
	conn, err := connect(c)
	if err != nil {
		return keyspace.ID{}, err
	}
	tree, err := conn.Tree(c.Context)
	if err != nil {
		return keyspace.ID{}, err
	}
	if conn, err = dial(c, tree); err != nil {
		return keyspace.ID{}, err
	}
	return conn.FindKeyspace(c.Context, c.Args().First(), keyspace.Level{})
}

func unpinAll(c *cli.Context, store trustStore) error {
	if err := store.ForgetAll(); err != nil {
		return err
	}
	return consoleOf(c).Line(map[string]bool{"all": true}, "every keyspace is unpinned")
}
