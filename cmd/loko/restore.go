package main

import (
	"crypto/ed25519"
	"fmt"
	"os"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
)

func restoreCommand() *cli.Command {
	return &cli.Command{
		Name: "restore", Category: proxiesCategory, ArgsUsage: "FILE",
		Usage: "make a stopped proxy the only root, from a backup",
		Description: `Use it when the root is lost for good, and leave every old root stopped. Any member's
data folder will do; it keeps whatever it holds that is newer. If no proxy is left,
name a new folder, which needs the operator's key.`,
		Flags: []cli.Flag{
			&cli.PathFlag{Name: "data", Usage: "the proxy's data folder, `DIR`"},
			&cli.DurationFlag{
				Name: "lease", Value: 3 * time.Second,
				Usage: "the longest lease that the old root gave, a `TIME` to wait out",
			},
			yesFlag(), homeFlag(), jsonFlag(),
		},
		Action: restore,
	}
}

func restore(c *cli.Context) error {
	data := c.Path("data")
	if data == "" {
		return usage.Errorf("--data must name the data folder to restore into")
	}
	file, err := os.Open(c.Args().First())
	if err != nil {
		return err
	}
	defer file.Close()
	r, err := loko.Restore(file, loko.RestoreConfig{
		Data: data, Lease: c.Duration("lease"),
		Revive: func(d keyspace.Directory) (*keyspace.Change, ed25519.PrivateKey, error) { return revive(c, d) },
	})
	if err != nil {
		return err
	}
	out := consoleOf(c)
	if r.SetAside != "" {
		out.Warnf("the store was damaged, and is now %s", r.SetAside)
	}
	for _, id := range r.Lost {
		out.Warnf("keyspace %s was damaged here and is not in the backup: it is lost unless another proxy holds it", id)
	}
	for _, id := range r.Omitted {
		out.Warnf("keyspace %s was left out of the backup, as private or as one that a local backup's proxy lacked: "+
			"it is lost unless this folder or another proxy holds it", id)
	}
	if r.UnreadLog != "" {
		out.Warnf("updates that only the root group's log held may be lost: %s", r.UnreadLog)
	}
	for _, id := range r.Forked {
		out.Warnf("fork: this folder held another branch of keyspace %s than the backup, "+
			"whose branch has replaced it", id)
	}
	for _, id := range r.Unchecked {
		out.Warnf("no heads show whether this folder's version of keyspace %s and the backup's are of one branch: "+
			"the later was taken", id)
	}
	for _, file := range r.Branches {
		out.Warnf("the version that was replaced is kept; to see its records, run: %s",
			console.Command("loko", "export", "--branch", file))
	}
	if r.Unlisted {
		out.Warnf("this proxy is not a member as of the backup: " +
			"unless one that knows it is still running, restore into another folder")
	}
	for _, id := range r.Disbanded {
		out.Warnf("proxy %[1]s was in the root group: delete its raft folder before it starts again, "+
			"and run: loko root remove %[1]s", id)
	}
	out.Warnf("secondaries may hold serials that were lost, and would keep their records for good: " +
		"once the root and the other proxies are back, run: loko zone bump --all")
	return out.Line(r, "restored %s and kept %d; start the root with: %s",
		console.Count(r.Restored, "keyspace"), r.Kept, console.Command("loko", "serve", "--data", data))
}

func revive(c *cli.Context, d keyspace.Directory) (*keyspace.Change, ed25519.PrivateKey, error) {
	problem := c.Path("data") + " is not a member's data folder"
	keys, err := openKeys(c)
	if err != nil {
		return nil, nil, fmt.Errorf("%s, and a new member needs the operator's key: %w", problem, err)
	}
	change, member, err := keys.Revive(d)
	if err == nil {
		err = confirm(c, problem+": this makes it the only member, and removes every other proxy from the tree")
	}
	return change, member, err
}
