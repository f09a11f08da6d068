package main

import (
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/signer"
)

func rollbackCommand() *cli.Command {
	return &cli.Command{
		Name: "rollback", Category: zonesCategory, ArgsUsage: "ZONE VERSION",
		Usage: "give a zone the data of an earlier version, in a new change",
		Description: `Records, steering, plain entries and links go back. Policy and keys do not, and
the serial advances. ZONE may also be a plain keyspace. ` + "`loko log`" + ` lists the versions.
To undo one change and keep those since, use ` + "`loko revert`.",
		Flags:  writerFlags(),
		Action: rollback,
	}
}

func rollback(c *cli.Context) error {
	version, err := versionArgument(c)
	if err != nil {
		return err
	}
	s, err := connectSigner(c)
	if err != nil {
		return err
	}
	r, err := s.Rollback(c.Context, c.Args().First(), version)
	if err != nil {
		return err
	}
	return printUndo(c, r, fmt.Sprintf("back to the data of version %d", version))
}

func versionArgument(c *cli.Context) (uint64, error) {
	version, err := strconv.ParseUint(c.Args().Get(1), 10, 64)
	if err != nil || version == 0 {
		return 0, usage.Errorf("%q is not a version: give a number that `loko log` shows", c.Args().Get(1))
	}
	return version, nil
}

func printUndo(c *cli.Context, r signer.Result, what string) error {
	if !strings.HasSuffix(r.Name, ".") {
		return printEdit(consoleOf(c), r, what)
	}
	return printZoneEdit(consoleOf(c), r, func(w io.Writer) {
		writeDiff(w, r.Diff)
		writeOutcome(w, r, ifChanged(r, what))
	})
}
