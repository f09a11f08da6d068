package main

import (
	"time"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/cmd/loko/internal/reader"
	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/keyspace"
)

func grantCommand() *cli.Command {
	return &cli.Command{
		Name: "grant", Category: keysCategory, ArgsUsage: "KEYSPACE READER",
		Usage: "print a credential with which one reader may read a private keyspace",
		Description: "READER is what `loko reader key` printed for that reader. The credential is no\n" +
			"secret. `loko key rotate KEYSPACE` revokes all that were granted.",
		Flags: clientFlags(
			&cli.DurationFlag{Name: "expires", Value: 24 * time.Hour, Usage: "let the credential expire after `TIME`"},
		),
		Action: runGrant,
	}
}

func readerCommand() *cli.Command {
	flags := func() []cli.Flag { return []cli.Flag{homeFlag(), jsonFlag()} }
	return &cli.Command{
		Name: "reader", Category: keysCategory,
		Usage: "keep a reader's key, and its credentials for private keyspaces",
		Subcommands: []*cli.Command{{
			Name: "key", Usage: "make the reader key unless there is one, and print its public half",
			Flags: flags(), Action: with(readerOf, printReaderKey),
		}, {
			Name: "add", ArgsUsage: "CREDENTIAL",
			Usage: "use from now on what `loko grant` printed, or a file that holds it",
			Flags: flags(), Action: with(readerOf, addCredential),
		}, {
			Name: "list", Usage: "show the credentials, and when they expire",
			Flags: flags(), Action: with(readerOf, listCredentials),
		}},
	}
}

type credentialJSON struct {
	Keyspace   keyspace.ID `json:"keyspace"`
	Reader     string      `json:"reader"`
	Expires    time.Time   `json:"expires"`
	WorkingKey uint64      `json:"working_key"`
	Credential string      `json:"credential"`
}

func newCredentialJSON(c keyspace.Credential) credentialJSON {
	return credentialJSON{c.Keyspace, reader.Key(c.Reader).String(), c.Expires, c.Signer.Number, reader.Format(c)}
}

func runGrant(c *cli.Context) error {
	key, err := reader.ParseKey(c.Args().Get(1))
	if err != nil {
		return usage.Errorf("%w", err)
	}
	if c.Duration("expires") < time.Second {
		return usage.Errorf("--expires must be a second or more, such as 720h")
	}
	s, err := connectSigner(c)
	if err != nil {
		return err
	}
	credential, err := s.Grant(c.Context, c.Args().First(), key, time.Now().Add(c.Duration("expires")))
	if err != nil {
		return err
	}
	state, err := s.client.Read(c.Context, credential.Keyspace, keyspace.Level{}, keyspace.PolicySpan())
	if err != nil {
		return err
	}
	out := consoleOf(c)
	if !state.Private() {
		out.Warnf("anybody can read this keyspace until you run: %s",
			console.Command("loko", "policy", c.Args().First(), "access=private"))
	}
	if out.Interactive() && !out.JSON {
		out.Notef("The reader can read until %s, after: loko reader add CREDENTIAL",
			credential.Expires.Local().Format(time.DateTime))
	}
	return out.Line(newCredentialJSON(credential), "%s", reader.Format(credential))
}

func readerOf(c *cli.Context) (reader.Folder, error) {
	h, err := homeOf(c)
	return reader.Folder(h.Reader()), err
}

func printReaderKey(c *cli.Context, folder reader.Folder) error {
	key, err := folder.EnsureKey()
	if err != nil {
		return err
	}
	return consoleOf(c).Line(map[string]string{"reader": key.String()}, "%s", key)
}

func addCredential(c *cli.Context, folder reader.Folder) error {
	credential, err := reader.Parse(c.Args().First())
	if err != nil {
		return err
	}
	if err := folder.Add(credential); err != nil {
		return err
	}
	return consoleOf(c).Line(newCredentialJSON(credential), "keyspace %s can be read until %s",
		credential.Keyspace, credential.Expires.Format(time.RFC3339))
}

func listCredentials(c *cli.Context, folder reader.Folder) error {
	credentials, err := folder.List()
	if err != nil {
		return err
	}
	list := []credentialJSON{}
	rows := [][]string{{"KEYSPACE", "EXPIRES"}}
	for _, credential := range credentials {
		list = append(list, newCredentialJSON(credential))
		rows = append(rows, []string{credential.Keyspace.String(), credential.Expires.Format(time.RFC3339)})
	}
	return consoleOf(c).Rows(list, rows)
}
