package main

import (
	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/home"
	"github.com/loko-dns/loko/signer"
)

func keyCommand() *cli.Command {
	return &cli.Command{
		Name: "key", Category: keysCategory,
		Usage: "make an owner's seed; issue, import and rotate working keys",
		Subcommands: append([]*cli.Command{{
			Name: "create", Usage: "make the master seed unless there is one, and print its file",
			Flags: clientFlags(), Action: with(homeOf, createKey),
		}, {
			Name: "id", ArgsUsage: "NAME",
			Usage: "print the ID of this owner's zone or plain keyspace, for the operator to admit",
			Flags: clientFlags(), Action: with(connectSigner, printKeyspaceID),
		}}, workingKeyCommands()...),
	}
}

func createKey(c *cli.Context, h home.Home) error {
	keys, err := signer.EnsureKeys(h.Keys())
	if err != nil {
		return err
	}
	return consoleOf(c).Line(map[string]string{"seed_file": keys.Path()}, "%s", keys.Path())
}

func printKeyspaceID(c *cli.Context, s owner) error {
	id, err := s.KeyspaceID(c.Context, c.Args().First())
	if err != nil {
		return err
	}
	return consoleOf(c).Line(map[string]string{"name": c.Args().First(), "keyspace": id.String()}, "%s", id)
}
