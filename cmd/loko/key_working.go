package main

import (
	"encoding/hex"
	"fmt"
	"io"
	"os"
	"strconv"

	"github.com/miekg/dns"
	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/cmd/loko/internal/home"
	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
)

func workingKeyCommands() []*cli.Command {
	const keyspaces = "KEYSPACE is a zone, a plain keyspace or " + signer.DirectoryName + "."
	return []*cli.Command{{
		Name: "show", ArgsUsage: "KEYSPACE",
		Usage:       "print which working key signs now, and the command that issues the next",
		Description: keyspaces, Flags: clientFlags(), Action: with(connectKeyless, showKey),
	}, {
		Name: "issue", ArgsUsage: "KEYSPACE NUMBER FILE",
		Usage:       "write a working key to a file; needs the master seed and no network",
		Description: keyspaces + " `loko key show` prints this command in full.",
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "tree", Usage: "the tree's `ID`"},
			&cli.StringFlag{Name: "salt", Usage: "for " + signer.DirectoryName + ", its salt in `HEX`"},
			viewFlag(), homeFlag(), jsonFlag(),
		},
		Action: issueKey,
	}, {
		Name: "import", ArgsUsage: "FILE",
		Usage: "sign for one keyspace with a working key, in place of the master seed",
		Flags: []cli.Flag{homeFlag(), jsonFlag()}, Action: with(homeOf, importKey),
	}, {
		Name: "rotate", ArgsUsage: "KEYSPACE",
		Usage: "commit a change under a newer working key, which retires all lower ones",
		Description: keyspaces +
			" With the master seed it makes the\nnext key. Without it, it uses the one that was imported.",
		Flags:  writerFlags(&cli.PathFlag{Name: "out", Usage: "also write the new key to `FILE`"}),
		Action: rotateKey,
	}}
}

type keyJSON struct {
	Name     string      `json:"name"`
	Keyspace keyspace.ID `json:"keyspace"`
	Number   uint64      `json:"number"`
	Version  uint64      `json:"version,omitempty"`
	File     string      `json:"file,omitempty"`
	Issue    []string    `json:"issue,omitempty"`
}

func newKeyJSON(key *signer.WorkingKey, file string) keyJSON {
	return keyJSON{Name: key.Name(), Keyspace: key.Keyspace(), Number: key.Number(), File: file}
}

func showKey(c *cli.Context, s *signer.Signer) error {
	head, next, err := s.NextKey(c.Context, c.Args().First())
	if err != nil {
		return err
	}
	issue := []string{
		"loko", "key", "issue", next.Name, fmt.Sprint(next.Number), "working.key", "--tree", next.Tree.String(),
	}
	if next.Salt != nil {
		issue = append(issue, "--salt", hex.EncodeToString(next.Salt))
	}
	value := keyJSON{
		Name: next.Name, Keyspace: head.Keyspace, Number: head.Signer.Number, Version: head.Version,
		Issue: issue,
	}
	return consoleOf(c).Result(value, func(w io.Writer) {
		state := fmt.Sprintf("working key %d signed version %d", head.Signer.Number, head.Version)
		if head.Version == 0 {
			state = "nothing has been signed"
		}
		fmt.Fprintf(w, "%s: %s\nTo issue the next key, run where the master seed is:\n  %s\n",
			console.Printable(next.Name), state, console.Command(issue...))
	})
}

func issueKey(c *cli.Context) (err error) {
	request := signer.KeyRequest{Name: c.Args().First()}
	in, err := viewOf(c, "view")
	if err != nil {
		return err
	} else if in != view.Public {
		request.Name = in.Qualify(dns.Fqdn(request.Name))
	}
	file := c.Args().Get(2)
	if request.Number, err = strconv.ParseUint(c.Args().Get(1), 10, 32); err != nil || request.Number == 0 {
		return usage.Errorf("%q is not a key's number: `loko key show` gives the next", c.Args().Get(1))
	}
	if request.Tree, err = keyspace.ParseID(c.String("tree")); err != nil {
		return usage.Errorf("--tree needs the tree's ID, which `loko key show` gives")
	}
	request.Salt, err = hex.DecodeString(c.String("salt"))
	if needsSalt := request.Name == signer.DirectoryName; err != nil || needsSalt != (len(request.Salt) > 0) {
		return usage.Errorf("%[1]s, and nothing else, needs the --salt that `loko key show %[1]s` gives",
			signer.DirectoryName)
	}
	keys, err := openKeys(c)
	if err != nil {
		return err
	}
	key, err := keys.Issue(request)
	if err != nil {
		return err
	}
	if err := key.WriteFile(file); err != nil {
		return err
	}
	return consoleOf(c).Line(newKeyJSON(key, file), "%s: working key %d is in %s, which is secret",
		key.Name(), key.Number(), file)
}

func importKey(c *cli.Context, h home.Home) error {
	key, err := signer.ReadWorkingKey(c.Args().First())
	if err != nil {
		return err
	}
	if err := signer.Import(h.Keys(), key); err != nil {
		return err
	}
	return consoleOf(c).Line(newKeyJSON(key, ""),
		"%s: imported working key %d; its first change retires all lower ones", key.Name(), key.Number())
}

func rotateKey(c *cli.Context) error {
	file := c.Path("out")
	if _, err := os.Lstat(file); err == nil {
		return fmt.Errorf("%s exists, and a key replaces no file: choose another name", file)
	}
	s, err := connectSigner(c)
	if err != nil {
		return err
	}
	key, result, err := s.Rotate(c.Context, c.Args().First())
	if err != nil {
		return err
	}
	if file != "" {
		if err := key.WriteFile(file); err != nil {
			return fmt.Errorf("working key %d signs now, but was not saved: "+
				"write it with `loko key issue`, or rotate again: %w", key.Number(), err)
		}
	}
	value := newKeyJSON(key, file)
	value.Version = result.Version
	return consoleOf(c).Line(value, "%s: working key %d signs now, and all lower ones are retired (version %d)",
		key.Name(), key.Number(), result.Version)
}
