package main

import (
	"fmt"

	"github.com/urfave/cli/v2"
)

func revertCommand() *cli.Command {
	return &cli.Command{
		Name: "revert", Category: zonesCategory, ArgsUsage: "ZONE VERSION",
		Usage: "undo the change that made one version, and keep those since",
		Description: `The records that it added go, and those that it removed come back; so do steering
and plain entries. If a later change has replaced them, that is named and nothing
changes. ZONE may also be a plain keyspace. ` + "`loko log`" + ` lists the versions.`,
		Flags:  writerFlags(),
		Action: revert,
	}
}

func revert(c *cli.Context) error {
	version, err := versionArgument(c)
	if err != nil {
		return err
	}
	s, err := connectSigner(c)
	if err != nil {
		return err
	}
	r, err := s.Revert(c.Context, c.Args().First(), version)
	if err != nil {
		return err
	}
	return printUndo(c, r, fmt.Sprintf("reverted version %d", version))
}
