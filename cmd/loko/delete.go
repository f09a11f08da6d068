package main

import (
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/signer"
)

func deleteCommand() *cli.Command {
	return &cli.Command{
		Name: "delete", Category: zonesCategory, ArgsUsage: "NAME [TYPE [RDATA...]]",
		Usage:       "remove a record, an RRset, or all at a name",
		Description: recordHelp,
		Flags:       clientFlags(afterFlag()),
		Action: func(c *cli.Context) error {
			// An unset shell variable must not widen what is deleted.
			if slices.Contains(c.Args().Slice()[:min(2, c.NArg())], "") {
				return usage.Errorf("NAME and TYPE cannot be empty: leave TYPE out to delete all at the name")
			}
			return editRecord(c, (*signer.Signer).Delete)
		},
	}
}
