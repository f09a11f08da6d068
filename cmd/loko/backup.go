package main

import (
	"io"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/internal/atomicfile"
	"github.com/loko-dns/loko/loko"
)

func backupCommand() *cli.Command {
	return &cli.Command{
		Name: "backup", Category: proxiesCategory, ArgsUsage: "FILE",
		Usage: "save every keyspace of a running tree, verified, for restore",
		Description: `It needs no key, and holds none: keep the master seed safe as well. FILE is
replaced only once the backup is whole.`,
		Flags:  clientFlags(),
		Action: backUp,
	}
}

func backUp(c *cli.Context) error {
	client, err := connect(c)
	if err != nil {
		return err
	}
	var r loko.BackupResult
	if err := atomicfile.Stream(c.Args().First(), func(w io.Writer) (err error) {
		r, err = client.Backup(c.Context, w)
		return err
	}); err != nil {
		return err
	}
	for _, name := range r.Incomplete {
		consoleOf(c).Warnf("the tree has lost blocks of %s, so the backup lacks them too: store the value again, or delete it", name)
	}
	return consoleOf(c).Line(r, "%s: %s in %s, at version %d of the directory",
		c.Args().First(), console.Count(r.Zones, "zone"), console.Count(r.Keyspaces, "keyspace"), r.Directory)
}
