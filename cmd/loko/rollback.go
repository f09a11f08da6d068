package main

import (
	"context"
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
		Action: undo((*signer.Signer).Rollback, "back to the data of version"),
	}
}

// An undoMethod is a method of [signer.Signer] that takes a keyspace and a version.
type undoMethod func(*signer.Signer, context.Context, string, uint64) (signer.Result, error)

// undo returns the action of rollback or revert. Its result line has done, and then the version.
func undo(method undoMethod, done string) cli.ActionFunc {
	return func(c *cli.Context) error {
		version, err := strconv.ParseUint(c.Args().Get(1), 10, 64)
		if err != nil || version == 0 {
			return usage.Errorf("%q is not a version: give a number that `loko log` shows", c.Args().Get(1))
		}
		s, err := connectSigner(c)
		if err != nil {
			return err
		}
		r, err := method(s.Signer, c.Context, c.Args().First(), version)
		if err != nil {
			return err
		}
		return printUndo(c, r, fmt.Sprint(done, " ", version))
	}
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
