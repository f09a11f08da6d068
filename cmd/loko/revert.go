package main

import (
	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/signer"
)

func revertCommand() *cli.Command {
	return &cli.Command{
		Name: "revert", Category: zonesCategory, ArgsUsage: "ZONE VERSION",
		Usage: "undo the change that made one version, and keep those since",
		Description: `The records that it added go, and those that it removed come back; so do steering
and plain entries. If a later change has replaced them, that is named and nothing
changes. ZONE may also be a plain keyspace. ` + "`loko log`" + ` lists the versions.`,
		Flags:  writerFlags(),
		Action: undo((*signer.Signer).Revert, "reverted version"),
	}
}
