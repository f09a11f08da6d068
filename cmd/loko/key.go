package main

import (
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/home"
	"github.com/loko-dns/loko/cmd/loko/internal/serve"
	"github.com/loko-dns/loko/signer"
)

func keyCommand() *cli.Command {
	return &cli.Command{
		Name: "key", Category: keysCategory,
		Usage: "make an owner's seed, and back it up; issue, import and rotate working keys",
		Subcommands: slices.Concat([]*cli.Command{{
			Name: "create", Usage: "make the master seed unless there is one, and print its file",
			Flags: clientFlags(), Action: with(homeOf, createKey),
		}, {
			Name: "id", ArgsUsage: "NAME",
			Usage: "print the ID of this owner's zone or plain keyspace, for the operator to admit",
			Flags: clientFlags(), Action: with(connectSigner, printKeyspaceID),
		}}, keyBackupCommands(), workingKeyCommands()),
	}
}

func createKey(c *cli.Context, h home.Home) error {
	keys, err := signer.EnsureKeys(h.Keys())
	if err != nil {
		return err
	}
	defer consoleOf(c).Notef("%s", serve.SeedAdvice(h))
	return consoleOf(c).Line(map[string]string{"seed_file": keys.Path()}, "%s", keys.Path())
}

func printKeyspaceID(c *cli.Context, s owner) error {
	id, err := s.KeyspaceID(c.Context, c.Args().First())
	if err != nil {
		return err
	}
	return consoleOf(c).Line(map[string]string{"name": c.Args().First(), "keyspace": id.String()}, "%s", id)
}
