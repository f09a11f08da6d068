package main

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
)

// maxNamedZones is how many zones a question names.
const maxNamedZones = 10

func catalogCommand() *cli.Command {
	return &cli.Command{
		Name: "catalog", Category: zonesCategory,
		Usage: "list the tree's zones for secondaries, or remove those that a primary's catalog has dropped",
		Subcommands: []*cli.Command{{
			Name: "create", ArgsUsage: "ZONE",
			Usage: "make a catalog zone of the tree's zones, or bring one up to date",
			Description: `A name such as catalog.invalid will do. Commands and signers that have its key keep
it current. Whoever may transfer it learns the name of every public zone.`,
			Flags: writerFlags(), Action: with(connectSigner, createCatalog),
		}, {
			Name: "prune", ArgsUsage: "ZONE", Usage: "remove the zones that a followed catalog has suddenly dropped",
			Description: `A signer with --follow-catalog removes nothing when a catalog loses most of its
zones. To keep one of them for good, run loko zone unfollow on it first.`,
			Flags: writerFlags(yesFlag()), Action: with(connectSigner, pruneCatalog),
		}},
	}
}

func createCatalog(c *cli.Context, s owner) error {
	r, err := s.CreateCatalog(c.Context, c.Args().First())
	if err != nil {
		return err
	}
	return printZoneEdit(consoleOf(c), r, func(w io.Writer) { writeOutcome(w, r, countChanges(r)) })
}

func pruneCatalog(c *cli.Context, s owner) error {
	catalog := c.Args().First()
	removed, err := s.PruneCatalog(c.Context, catalog, func(zones []string) error {
		named := strings.Join(zones[:min(len(zones), maxNamedZones)], " ")
		if len(zones) > maxNamedZones {
			named += fmt.Sprintf(" and %d more", len(zones)-maxNamedZones)
		}
		return confirm(c, fmt.Sprintf("this takes %s off every proxy, with all records and keys: %s",
			console.Count(len(zones), "zone"), named))
	})
	if err != nil && len(removed) == 0 {
		return err
	}
	value := struct {
		Removed []string `json:"removed"`
	}{append([]string{}, removed...)}
	printErr := consoleOf(c).Result(value, func(w io.Writer) {
		for _, zone := range removed {
			fmt.Fprintf(w, "%s: removed\n", zone)
		}
		if len(removed) == 0 {
			fmt.Fprintf(w, "%s: no zone of that catalog waits to be removed\n", catalog)
		}
	})
	return errors.Join(err, printErr)
}
