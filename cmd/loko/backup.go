package main

import (
	"io"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/internal/atomicfile"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

func backupCommand() *cli.Command {
	return &cli.Command{
		Name: "backup", Category: proxiesCategory, ArgsUsage: "FILE",
		Usage: "save every keyspace of a running tree, verified, for restore",
		Description: `It holds no key: keep the master seed safe as well. It needs none either, but for
private keyspaces. FILE is replaced only once the backup is whole.`,
		Flags: clientFlags(
			&cli.BoolFlag{
				Name: "skip-private", Usage: "leave out, and name, the private keyspaces that this home may not read",
			},
			&cli.GenericFlag{
				Name: "level", Value: new(levelValue),
				Usage: "read at `LEVEL`: linearizable, or local for the proxy's own copies, which needs no root",
			},
		),
		Action: with(connect, backUp),
	}
}

func backUp(c *cli.Context, conn *client.Client) error {
	level := levelOf(c)
	if level.Kind != keyspace.Linearizable && level.Kind != keyspace.Local {
		return usage.Errorf("a backup reads at --level linearizable or local, not %s", level)
	}
	options := client.BackupOptions{SkipPrivate: c.Bool("skip-private"), Local: level.Kind == keyspace.Local}
	var r client.BackupResult
	if err := atomicfile.Stream(c.Args().First(), func(w io.Writer) (err error) {
		r, err = conn.BackupWith(c.Context, w, options)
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
	if options.Local {
		warnOfGaps(c, conn, r)
	}
	return consoleOf(c).Line(r, "%s: %s in %s, at version %d of the directory",
		c.Args().First(), console.Count(r.Zones, "zone"), console.Count(r.Keyspaces, "keyspace"), r.Directory)
}

// warnOfGaps says what a backup of one proxy's copies lacks, or may lack.
func warnOfGaps(c *cli.Context, conn *client.Client, r client.BackupResult) {
	out := consoleOf(c)
	out.Warnf("this backup has only the copies at %s: it may lack changes made while that proxy was cut off or "+
		"stopped, and the latest changes to keyspaces with replicas=demand or durability=local", conn.URL())
	if len(r.Absent)+len(r.Behind) == 0 {
		return
	}
	name := keyspaceNames(c, conn)
	for _, id := range r.Absent {
		out.Warnf("the backup lacks %s, of which the proxy holds no copy: restore into the data folder of "+
			"a member of the root group, whose log has it", name(id))
	}
	for _, id := range r.Behind {
		out.Warnf("the backup has an older version of %s than this home has seen: "+
			"another proxy may have the later one", name(id))
	}
}
