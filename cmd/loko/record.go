package main

import (
	"context"
	"io"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/signer"
)

const recordHelp = `The RDATA words are one record, as in a zone file: a name without a final dot is
relative to the zone. Put -- before words that start with a dash. The command
returns once every connected proxy has the change.`

func setCommand() *cli.Command {
	return &cli.Command{
		Name: "set", Category: zonesCategory, ArgsUsage: "NAME TYPE RDATA...",
		Usage:       "make a record the only one of its name and type",
		Description: recordHelp,
		Flags:       writerFlags(ttlFlag(), afterFlag()),
		Action:      func(c *cli.Context) error { return editRecord(c, (*signer.Signer).Set) },
	}
}

func addCommand() *cli.Command {
	return &cli.Command{
		Name: "add", Category: zonesCategory, ArgsUsage: "NAME TYPE RDATA...",
		Usage:       "put a record beside the others of its name and type",
		Description: recordHelp,
		Flags:       writerFlags(ttlFlag(), afterFlag()),
		Action:      func(c *cli.Context) error { return editRecord(c, (*signer.Signer).Add) },
	}
}

func deleteCommand() *cli.Command {
	return &cli.Command{
		Name: "delete", Category: zonesCategory, ArgsUsage: "NAME [TYPE [RDATA...]]",
		Usage:       "remove a record, an RRset, or all at a name",
		Description: recordHelp,
		Flags:       writerFlags(afterFlag()),
		Action: func(c *cli.Context) error {
			// An unset shell variable must not widen what is deleted.
			if slices.Contains(c.Args().Slice()[:min(2, c.NArg())], "") {
				return usage.Errorf("NAME and TYPE cannot be empty: leave TYPE out to delete all at the name")
			}
			return editRecord(c, (*signer.Signer).Delete)
		},
	}
}

// An editMethod is a method of [signer.Signer] that changes a zone.
type editMethod[T any] func(*signer.Signer, context.Context, T) (signer.Result, error)

// editRecord is the action of set, add and delete.
func editRecord(c *cli.Context, edit editMethod[signer.Record]) error {
	record := signer.Record{
		Name: c.Args().Get(0),
		Type: c.Args().Get(1),
		Data: c.Args().Slice()[min(2, c.NArg()):],
		TTL:  ttlOf(c),
	}
	s, err := connectSigner(c)
	if err != nil {
		return err
	}
	result, err := edit(s.Signer, c.Context, record)
	if err != nil {
		return err
	}
	return printZoneEdit(consoleOf(c), result, func(w io.Writer) {
		writeDiff(w, result.Diff)
		writeOutcome(w, result, countChanges(result))
	})
}
