package main

import (
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
)

func kvCommand() *cli.Command {
	return &cli.Command{
		Name: "kv", Category: entriesCategory,
		Usage: "read and write plain entries, and link one keyspace to the next",
		Description: `KEYSPACE is a zone (anything with a dot), the name of a plain keyspace, or an ID.
KEY is a path: with a link at a/b, reading a/b/c goes on to c in the link's target.`,
		Subcommands: []*cli.Command{{
			Name: "get", ArgsUsage: "KEYSPACE KEY", Usage: "print a verified value, following links",
			Flags: clientFlags(levelFlag(),
				byteCountFlag("offset", "begin at byte `N`"), byteCountFlag("length", "print at most `N` bytes"),
				&cli.BoolFlag{Name: "trace", Usage: "show each keyspace on the way"},
				&cli.BoolFlag{Name: "raw", Usage: "print the exact bytes, with no newline after them"}),
			Action: with(connectKeyspace, getEntry),
		}, {
			Name: "put", ArgsUsage: "KEYSPACE KEY VALUE", Usage: "store a value; - reads it from standard input",
			Flags: writerFlags(
				byteCountFlag("offset", "overwrite the value from byte `N`, and keep the rest"), afterFlag(),
			),
			Action: putEntry,
		}, {
			Name: "delete", ArgsUsage: "KEYSPACE KEY", Usage: "remove a value or a link",
			Flags: writerFlags(afterFlag()), Action: with(connectSigner, deleteEntry),
		}, {
			Name: "list", ArgsUsage: "KEYSPACE [PREFIX]", Usage: "list entries, verified to be all there are",
			Flags: clientFlags(levelFlag()), Action: with(connectKeyspace, listEntries),
		}, {
			Name: "link", ArgsUsage: "KEYSPACE KEY TARGET [PATH]",
			Usage: "make a key lead to another keyspace, or to a path in it",
			Flags: writerFlags(afterFlag()), Action: with(connectSigner, linkEntry),
		}, {
			Name: "create", ArgsUsage: "NAME", Usage: "make an empty plain keyspace, and print its ID",
			Flags: writerFlags(), Action: with(connectSigner, createKeyspace),
		}},
	}
}

// valueJSON holds text if it can, since JSON strings cannot hold other bytes.
type valueJSON struct {
	Value  *string `json:"value,omitempty"`
	Base64 []byte  `json:"value_base64,omitempty"`
}

func newValueJSON(data []byte) valueJSON {
	if utf8.Valid(data) {
		return valueJSON{Value: new(string(data))}
	}
	return valueJSON{Base64: data}
}

type placeJSON struct {
	Keyspace keyspace.ID `json:"keyspace"`
	Key      string      `json:"key"`
	Version  uint64      `json:"version,omitempty"`
}

type lookupJSON struct {
	Found bool `json:"found"`
	valueJSON
	Large *keyspace.Large `json:"large,omitempty"`
	Hops  []placeJSON     `json:"hops"`
}

type entryJSON struct {
	Key string `json:"key"`
	valueJSON
	Large *keyspace.Large `json:"large,omitempty"`
	Link  *placeJSON      `json:"link,omitempty"`

	text string // the value, for a table
}

func newEntryJSON(name string, p keyspace.Plain) entryJSON {
	switch {
	case p.Link != nil:
		text := fmt.Sprintf("-> %s/%s", p.Link.Keyspace, p.Link.Path)
		return entryJSON{Key: name, Link: &placeJSON{Keyspace: p.Link.Keyspace, Key: p.Link.Path}, text: text}
	case p.Large != nil:
		return entryJSON{Key: name, Large: p.Large, text: describeLarge(p.Large)}
	}
	return entryJSON{Key: name, valueJSON: newValueJSON(p.Data), text: fmt.Sprintf("%q", p.Data)}
}

func getEntry(c *cli.Context, k remoteKeyspace) error {
	v, err := k.client.Get(c.Context, k.id, c.Args().Get(1), levelOf(c))
	if err != nil {
		return err
	}
	out := consoleOf(c)
	lookup := lookupJSON{Found: v.Found, Large: v.Large}
	for _, hop := range v.Hops {
		lookup.Hops = append(lookup.Hops, placeJSON{hop.Head.Keyspace, hop.Name, hop.Head.Version})
		if c.Bool("trace") {
			out.Notef("read %q at version %d of %s", hop.Name, hop.Head.Version, hop.Head.Keyspace)
		}
	}
	if v.Found {
		switch stream, err := selectRange(c, k.client, v); {
		case err != nil:
			return err
		case stream == nil:
			lookup.valueJSON = newValueJSON(v.Data)
		case !out.JSON:
			return stream()
		}
	} else if last := v.Hops[len(v.Hops)-1]; !out.JSON {
		out.Notef("absent: there is no entry %q (verified at version %d of %s)",
			last.Name, last.Head.Version, last.Head.Keyspace)
	}
	return out.Result(lookup, func(w io.Writer) {
		switch {
		case !v.Found || c.Bool("raw"):
			fmt.Fprintf(w, "%s", v.Data)
		case out.Interactive():
			fmt.Fprintln(w, console.Printable(string(v.Data)))
		default:
			fmt.Fprintf(w, "%s\n", v.Data)
		}
	})
}

func listEntries(c *cli.Context, k remoteKeyspace) error {
	entries, err := k.client.List(c.Context, k.id, c.Args().Get(1), levelOf(c))
	if err != nil {
		return err
	}
	list := []entryJSON{}
	var rows [][]string
	for _, e := range entries {
		entry := newEntryJSON(e.Name, e.Plain)
		list = append(list, entry)
		rows = append(rows, []string{e.Name, entry.text})
	}
	return consoleOf(c).Rows(list, rows)
}

func linkEntry(c *cli.Context, s owner) error {
	target, err := s.client.FindKeyspace(c.Context, c.Args().Get(2), keyspace.Level{})
	if err != nil {
		return err
	}
	link := &keyspace.Link{Keyspace: target, Path: c.Args().Get(3)}
	result, err := s.Put(c.Context, c.Args().Get(0), c.Args().Get(1), keyspace.Plain{Link: link})
	if err != nil {
		return err
	}
	return printEntryEdit(c, result, "linked")
}

func deleteEntry(c *cli.Context, s owner) error {
	result, err := s.Remove(c.Context, c.Args().Get(0), c.Args().Get(1))
	if err != nil {
		return err
	}
	return printEntryEdit(c, result, "deleted")
}

func createKeyspace(c *cli.Context, s owner) error {
	result, err := s.Create(c.Context, c.Args().First())
	if err != nil {
		return err
	}
	return consoleOf(c).Line(newEditJSON(result), "%s", result.Keyspace)
}

func printEntryEdit(c *cli.Context, r signer.Result, done string) error {
	return printEdit(consoleOf(c), r, fmt.Sprintf("%s %q", done, c.Args().Get(1)))
}
