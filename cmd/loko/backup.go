package main

import (
	"io"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/internal/atomicfile"
	"github.com/loko-dns/loko/loko/client"
)

func backupCommand() *cli.Command {
	return &cli.Command{
		Name: "backup", Category: proxiesCategory, ArgsUsage: "FILE",
		Usage: "save every keyspace of a running tree, verified, for restore",
		Description: `It holds no key: keep the master seed safe as well. It needs none either, but for
private keyspaces. FILE is replaced only once the backup is whole.`,
		Flags: clientFlags(&cli.BoolFlag{
			Name: "skip-private", Usage: "leave out, and name, the private keyspaces that this home may not read",
		}),
		Action: with(connect, backUp),
	}
}

func backUp(c *cli.Context, conn *client.Client) error {
	save := conn.Backup
	if c.Bool("skip-private") {
		save = conn.BackupReadable
	}
	var r client.BackupResult
	if err := atomicfile.Stream(c.Args().First(), func(w io.Writer) (err error) {
		r, err = save(c.Context, w)
		return err
	}); err != nil {
		return err
	}
	for _, name := range r.Incomplete {
		consoleOf(c).Warnf("the tree has lost blocks of %s, so the backup lacks them too: "+
			"store the value again, or delete it", name)
	}
	if len(r.Omitted) > 0 {
		name := keyspaceNames(c, conn)
		for _, id := range r.Omitted {
			consoleOf(c).Warnf("%s is private, and is not in the backup: ask its owner for a credential", name(id))
		}
	}
	return consoleOf(c).Line(r, "%s: %s in %s, at version %d of the directory",
		c.Args().First(), console.Count(r.Zones, "zone"), console.Count(r.Keyspaces, "keyspace"), r.Directory)
}
