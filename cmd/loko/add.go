package main

import (
	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/signer"
)

func addCommand() *cli.Command {
	return &cli.Command{
		Name: "add", Category: zonesCategory, ArgsUsage: "NAME TYPE RDATA...",
		Usage:       "put a record beside the others of its name and type",
		Description: recordHelp,
		Flags:       clientFlags(ttlFlag(), afterFlag()),
		Action:      func(c *cli.Context) error { return editRecord(c, (*signer.Signer).Add) },
	}
}
