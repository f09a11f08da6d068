package main

import (
	"context"
	"fmt"
	"io"

	"github.com/urfave/cli/v2"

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
		Flags:       clientFlags(ttlFlag(), afterFlag()),
		Action:      func(c *cli.Context) error { return editRecord(c, (*signer.Signer).Set) },
	}
}

func ttlFlag() cli.Flag {
	return &cli.GenericFlag{
		Name: "ttl", Value: new(ttlValue), Usage: "give the RRset a TTL of `N` seconds",
		DefaultText: fmt.Sprintf("the one it has, else %d", signer.DefaultTTL),
	}
}

// editRecord is the action of set, add and delete.
func editRecord(c *cli.Context, edit func(*signer.Signer, context.Context, signer.Record) (signer.Result, error)) error {
	record := signer.Record{Name: c.Args().Get(0), Type: c.Args().Get(1), Data: c.Args().Slice()[min(2, c.NArg()):]}
	if ttl, ok := c.Generic("ttl").(*ttlValue); ok {
		record.TTL = ttl.seconds
	}
	s, _, err := connectSigner(c)
	if err != nil {
		return err
	}
	result, err := edit(s, c.Context, record)
	if err != nil {
		return err
	}
	return printZoneEdit(consoleOf(c), result, func(w io.Writer) {
		writeDiff(w, result.Diff)
		writeOutcome(w, result)
	})
}
