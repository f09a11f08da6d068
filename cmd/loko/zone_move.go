package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/home"
	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/signer"
)

func moveCommand() *cli.Command {
	return &cli.Command{
		Name: "move", ArgsUsage: "ZONE", Usage: "hand a zone, its editors and its DNSSEC keys to another owner",
		Description: `Run it with the old owner's keys. The zone is served throughout, and takes no change
until the move ends. If neither owner is the operator, it says what to ask for.`,
		Flags: writerFlags(
			&cli.PathFlag{Name: "to", Usage: "the new owner's home, or a working key that it issued for the zone, at `PATH`"},
			&cli.BoolFlag{Name: "compromised", Usage: "the old seed is stolen: drop all editors, and roll the DNSSEC keys"},
			&cli.BoolFlag{Name: "cancel", Usage: "let a zone whose move has not ended take changes again"},
			yesFlag(),
		),
		Action: moveZone,
	}
}

func moveZone(c *cli.Context) error {
	if c.Bool("cancel") {
		if c.IsSet("to") || c.IsSet("compromised") {
			return usage.Errorf("--cancel takes just the zone: leave out --to and --compromised")
		}
		return with(connectSigner, cancelMove)(c)
	}
	if c.Path("to") == "" {
		return usage.Errorf("--to is missing: give the new owner's home, or a working key that it issued for the zone")
	}
	receiver, err := openReceiver(c.Path("to"))
	if err != nil {
		return fmt.Errorf("--to: %w", err)
	}
	s, err := connectSigner(c)
	if err != nil {
		return err
	}
	origin := c.Args().First()
	if err := confirm(c, "this gives "+origin+" to another owner, and leaves its history behind"); err != nil {
		return err
	}
	r, err := s.ZoneMove(origin).To(c.Context, receiver, c.Bool("compromised"))
	consoleOf(c).Warn(r.Warnings...)
	if err != nil {
		return err
	}
	if !r.Changed {
		return consoleOf(c).Line(newEditJSON(r), "%s: is in keyspace %s already", r.Name, r.Keyspace)
	}
	consoleOf(c).Notef("only the new owner's keys can change or sign %s now: give them to its signer", r.Name)
	return consoleOf(c).Line(newEditJSON(r), "%s: moved to keyspace %s", r.Name, r.Keyspace)
}

func openReceiver(path string) (*signer.Keys, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.IsDir() {
		return signer.OpenKeyFile(path)
	}
	h, err := home.Find(path)
	if err != nil {
		return nil, err
	}
	keys, err := signer.OpenKeys(h.Keys())
	if errors.Is(err, signer.ErrNoKey) {
		return nil, fmt.Errorf("%s holds no keys: make a seed there with `loko key create --home`", path)
	}
	return keys, err
}

func cancelMove(c *cli.Context, s owner) error {
	r, err := s.ZoneMove(c.Args().First()).Cancel(c.Context)
	if err != nil {
		return err
	}
	if !r.Changed {
		return consoleOf(c).Line(newEditJSON(r), "%s: was not moving", r.Name)
	}
	return consoleOf(c).Line(newEditJSON(r), "%s: stays, and takes changes again", r.Name)
}
