package main

import (
	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/signer"
)

func keyCommand() *cli.Command {
	return &cli.Command{
		Name: "key", Category: keysCategory,
		Usage: "make an owner's seed; issue, import and rotate working keys",
		Subcommands: append([]*cli.Command{{
			Name: "create", Usage: "make the master seed unless there is one, and print its file",
			Flags: clientFlags(), Action: createKey,
		}, {
			Name: "id", ArgsUsage: "NAME", Usage: "print the ID of this owner's zone or plain keyspace, for the operator to admit",
			Flags: clientFlags(), Action: printKeyspaceID,
		}}, workingKeyCommands()...),
	}
}

func createKey(c *cli.Context) error {
	h, err := homeOf(c)
	if err != nil {
		return err
	}
	keys, err := signer.EnsureKeys(h.Keys())
	if err != nil {
		return err
	}
	return consoleOf(c).Line(map[string]string{"seed_file": keys.Path()}, "%s", keys.Path())
}

func printKeyspaceID(c *cli.Context) error {
	s, _, err := connectSigner(c)
	if err != nil {
		return err
	}
	id, err := s.KeyspaceID(c.Context, c.Args().First())
	if err != nil {
		return err
	}
	return consoleOf(c).Line(map[string]string{"name": c.Args().First(), "keyspace": id.String()}, "%s", id)
}
