package main

import (
	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
)

func admitCommand() *cli.Command {
	return &cli.Command{
		Name: "admit", Category: keysCategory, ArgsUsage: "NAME KEYSPACE",
		Usage: "let another owner's zone or plain keyspace into the tree",
		Description: `It needs the operator's key. A NAME with a dot is a zone. KEYSPACE is the ID that
the owner gets from ` + "`loko key id NAME`" + `. A zone is served only once it has
contents, so admit it again after its owner has applied a zone file.`,
		Flags: writerFlags(
			&cli.BoolFlag{Name: "move", Usage: "let a zone that is served move to the keyspace, as loko zone move asks"},
		),
		Action: admit,
	}
}

type admissionJSON struct {
	Name     string      `json:"name"`
	Keyspace keyspace.ID `json:"keyspace"`
	Served   bool        `json:"served"`
}

func admit(c *cli.Context) error {
	name := c.Args().Get(0)
	id, err := parseID(c.Args().Get(1))
	if err != nil {
		return err
	}
	s, err := connectSigner(c)
	if err != nil {
		return err
	}
	var served bool
	awaited := "applied a zone file"
	if c.Bool("move") {
		awaited = "run `loko zone move`"
		var r signer.Result
		r, err = s.ZoneMove(name).Admit(c.Context, id)
		consoleOf(c).Warn(r.Warnings...)
		served = r.Keyspace == id
	} else {
		served, err = s.Admit(c.Context, name, id)
	}
	if err != nil {
		return err
	}
	state := "and served"
	if !served {
		state = "but not yet served; repeat this once its owner has " + awaited
	}
	return consoleOf(c).Line(admissionJSON{name, id, served}, "%s: admitted %s", name, state)
}

func parseID(word string) (keyspace.ID, error) {
	id, err := keyspace.ParseID(word)
	if err != nil {
		return id, usage.Errorf("%w", err)
	}
	return id, nil
}
