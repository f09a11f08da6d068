package main

import (
	"errors"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/signer"
)

const editorHelp = `An editor has a key of its own, and may change only what its grant allows. With that key
in LOKO_EDITOR_KEY it needs no home. Its edits take effect through a running loko signer.

   loko editor add alice --allow '**.lab.example.com' > alice.key
   loko editor add acme --allow '_acme-challenge.**.example.com TXT' --expires 90d

In a name, * stands for one or more labels and ** for any number. A rule with no
types allows all but SOA, NS, DS and DNAME; ANY allows those too.`

func editorCommand() *cli.Command {
	grantFlags := func() []cli.Flag {
		return writerFlags(
			&cli.StringSliceFlag{Name: "allow", Usage: "allow records by a `RULE`: 'NAME,... [TYPE...]'; may be repeated"},
			&cli.StringSliceFlag{Name: "allow-kv", Usage: "allow the plain entries of a `KEYSPACE`; may be repeated"},
			&cli.GenericFlag{
				Name: "expires", Value: new(expiryValue), DefaultText: "as it is, or for a new editor never",
				Usage: "end the grant at a `TIME`: from now, as 12h or 90d; in UTC, as 2030-01-31; or never",
			},
		)
	}
	return &cli.Command{
		Name: "editor", Aliases: []string{"editors"}, Category: keysCategory,
		Usage: "let people and programs change part of a zone, each with a key of their own", Description: editorHelp,
		Subcommands: []*cli.Command{{
			Name: "add", ArgsUsage: "NAME", Usage: "make an editor, and print its key", Description: editorHelp,
			Flags: grantFlags(), Action: with(connectSigner, addEditor),
		}, {
			Name: "set", ArgsUsage: "NAME", Usage: "replace what an editor is allowed, and keep its key",
			Flags: grantFlags(), Action: with(connectSigner, setEditor),
		}, {
			Name: "list", Usage: "list the editors and their grants",
			Flags: clientFlags(), Action: with(connectKeyless, listEditors),
		}, {
			Name: "remove", ArgsUsage: "NAME", Usage: "end an editor's grant, at once",
			Flags: writerFlags(), Action: with(connectSigner, removeEditor),
		}, {
			Name: "reset-clock", ArgsUsage: "KEYSPACE",
			Usage: "take edits again after a signer and an editor have run with clocks far ahead",
			Flags: writerFlags(), Action: with(connectSigner, resetEditorClock),
		}},
	}
}

type editorJSON struct {
	Name      string    `json:"name"`
	Allow     []string  `json:"allow"`
	AllowKV   []string  `json:"allow_kv"`
	Expires   time.Time `json:"expires,omitzero"`
	Keyspaces []string  `json:"keyspaces"`
	Key       string    `json:"key,omitempty"`
}

func newEditorJSON(e signer.Editor) editorJSON {
	list := func(words []string) []string { return append([]string{}, words...) }
	return editorJSON{
		Name: e.Name, Allow: list(e.Allow), AllowKV: list(e.AllowKV), Expires: e.Expires, Keyspaces: list(e.Keyspaces),
	}
}

func editorOf(c *cli.Context) signer.Editor {
	return signer.Editor{
		Name: c.Args().First(), Allow: c.StringSlice("allow"), AllowKV: c.StringSlice("allow-kv"),
		Expires: c.Generic("expires").(*expiryValue).at,
	}
}

func addEditor(c *cli.Context, s owner) error {
	e := editorOf(c)
	key, results, err := s.Editors().Add(c.Context, e)
	if err != nil {
		return err
	}
	out := consoleOf(c)
	for _, r := range results {
		out.Warn(r.Warnings...)
		e.Keyspaces = append(e.Keyspaces, r.Name)
	}
	out.Notef("editor %s has its grant in %s; its key is shown only now, and its edits need a running signer",
		e.Name, summarize(e.Keyspaces))
	added := newEditorJSON(e)
	added.Key = key
	return out.Line(added, "%s", key)
}

// summarize names a few keyspaces, and counts many.
func summarize(names []string) string {
	if len(names) > 5 {
		return console.Count(len(names), "keyspace")
	}
	return strings.Join(names, ", ")
}

func setEditor(c *cli.Context, s owner) error {
	e := editorOf(c)
	if !c.IsSet("expires") { // a change of rules must not make a grant last for ever
		all, err := s.Editors().List(c.Context)
		if err != nil {
			return err
		}
		if i := slices.IndexFunc(all, func(o signer.Editor) bool { return o.Name == e.Name }); i >= 0 {
			e.Expires = all[i].Expires
		}
	}
	results, err := s.Editors().Set(c.Context, e)
	return errors.Join(printGrantEdits(c, results, "changed the grant of editor "), err)
}

func removeEditor(c *cli.Context, s owner) error {
	results, err := s.Editors().Remove(c.Context, c.Args().First())
	return errors.Join(printGrantEdits(c, results, "removed editor "), err)
}

func printGrantEdits(c *cli.Context, results []signer.Result, done string) error {
	for _, r := range results {
		consoleOf(c).Warn(r.Warnings...)
		if err := printEdit(consoleOf(c), r, done+c.Args().First()); err != nil {
			return err
		}
	}
	return nil
}

func resetEditorClock(c *cli.Context, s owner) error {
	result, err := s.Editors().ResetClock(c.Context, c.Args().First())
	if err != nil {
		return err
	}
	return printEdit(consoleOf(c), result, "takes edits again")
}

func listEditors(c *cli.Context, s *signer.Signer) error {
	editors, err := s.Editors().List(c.Context)
	if err != nil {
		return err
	}
	list := []editorJSON{}
	rows := [][]string{{"EDITOR", "EXPIRES", "KEYSPACES", "ALLOWED"}}
	for _, e := range editors {
		list = append(list, newEditorJSON(e))
		rows = append(rows, []string{e.Name, describeExpiry(e.Expires), summarize(e.Keyspaces), describeGrant(e)})
	}
	return consoleOf(c).Result(list, func(w io.Writer) { console.Table(w, rows) })
}

func describeExpiry(at time.Time) string {
	switch {
	case at.IsZero():
		return "never"
	case time.Now().Before(at):
		return at.Format(time.RFC3339)
	}
	return "expired " + at.Format(time.RFC3339)
}

func describeGrant(e signer.Editor) string {
	var parts []string
	for _, rule := range e.Allow {
		parts = append(parts, "'"+rule+"'")
	}
	for _, name := range e.AllowKV {
		parts = append(parts, "entries of "+name)
	}
	return strings.Join(parts, ", ")
}

// An expiryValue is a time that is given as a date, or as a while from now.
type expiryValue struct{ at time.Time }

func (v *expiryValue) Set(text string) error {
	if text == "never" {
		v.at = time.Time{}
		return nil
	}
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		if at, err := time.Parse(layout, text); err == nil && at.Year() > 1970 {
			v.at = at.UTC()
			return nil
		}
	}
	while, err := parseDays(text)
	if err != nil || while < time.Second {
		return errors.New("give a while from now, such as 12h or 90d, or a time, such as 2030-01-31 or 2030-01-31T18:00:00Z")
	}
	v.at = time.Now().Add(while).UTC().Truncate(time.Second)
	return nil
}

func (v *expiryValue) String() string {
	if v.at.IsZero() {
		return ""
	}
	return v.at.Format(time.RFC3339)
}
