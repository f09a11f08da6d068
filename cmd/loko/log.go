package main

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	editors "github.com/loko-dns/loko/internal/edit/grant"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
)

func logCommand() *cli.Command {
	return &cli.Command{
		Name: "log", Category: zonesCategory, ArgsUsage: "ZONE [NAME]",
		Usage: "list the last versions of a zone or of one name, and who changed what",
		Description: `All of it is verified, back from the current head. ZONE may also be a plain
keyspace, an ID or ` + signer.DirectoryName + `.

For one name's history, give it alone and in full, as www.example.com, or after
its zone. There it may be relative, @ for the apex, or the name of a plain entry.`,
		Flags: clientFlags(levelFlag(),
			&cli.Uint64Flag{
				Name: "limit", Aliases: []string{"n"}, Value: 20,
				Usage: "show the last `N` versions, or with 0 all that are kept",
			}),
		Action: with(connectKeyless, printLog),
	}
}

type versionJSON struct {
	Version  uint64        `json:"version"`
	History  keyspace.Hash `json:"history"`
	Time     time.Time     `json:"time"`
	Key      uint64        `json:"key"`
	Rotated  bool          `json:"rotated"`
	Serial   *uint32       `json:"serial,omitempty"`
	Kept     bool          `json:"kept"`
	Added    []recordJSON  `json:"added"`
	Removed  []recordJSON  `json:"removed"`
	Entries  []changeJSON  `json:"entries"`
	Authors  []authorJSON  `json:"authors"`
	TooLarge bool          `json:"too_large,omitempty"`
	Stopped  string        `json:"stopped,omitempty"`
}

type authorJSON struct {
	Kind    string `json:"kind"`
	Name    string `json:"name"`
	Message string `json:"message,omitempty"`
	Source  string `json:"source,omitempty"`
}

// changeJSON is an entry that is not a record. A side that is absent is null.
type changeJSON struct {
	Kind string     `json:"kind"`
	Name string     `json:"name"`
	Old  *valueJSON `json:"old"`
	New  *valueJSON `json:"new"`
}

func printLog(c *cli.Context, s *signer.Signer) error {
	log, err := readLog(c, s)
	if err != nil {
		return err
	}
	out := consoleOf(c)
	list := []versionJSON{}
	if out.JSON { // A large diff is costly to decode.
		for _, e := range log {
			list = append(list, newVersionJSON(e))
		}
	}
	return out.Result(list, func(w io.Writer) {
		if len(log) == 0 {
			fmt.Fprintln(w, "no version has changed it")
		}
		for i, e := range log {
			if i > 0 {
				fmt.Fprintln(w)
			}
			writeVersion(w, e)
		}
	})
}

func readLog(c *cli.Context, s *signer.Signer) ([]signer.LogEntry, error) {
	if c.NArg() > 1 {
		return s.LogName(c.Context, c.Args().First(), c.Args().Get(1), c.Uint64("limit"), levelOf(c))
	}
	return s.Log(c.Context, c.Args().First(), c.Uint64("limit"), levelOf(c))
}

func newVersionJSON(e signer.LogEntry) versionJSON {
	v := versionJSON{
		Version:  e.Head.Version,
		History:  e.Head.History(),
		Time:     e.Head.Time,
		Key:      e.Head.Signer.Number,
		Rotated:  e.Rotated,
		Serial:   e.Serial,
		Kept:     e.Kept,
		Added:    newRecordsJSON(e.Diff.Added()),
		Removed:  newRecordsJSON(e.Diff.Removed()),
		Entries:  []changeJSON{},
		Authors:  []authorJSON{},
		TooLarge: e.TooLarge,
		Stopped:  e.Stopped,
	}
	for _, a := range e.Authors {
		v.Authors = append(v.Authors, authorJSON(a))
	}
	side := func(key, value []byte) *valueJSON {
		if value == nil {
			return nil
		}
		return new(newValueJSON(readableValue(key, value)))
	}
	for _, other := range e.Others {
		kind, name := describeKey(other.Key)
		v.Entries = append(v.Entries, changeJSON{kind, name, side(other.Key, other.Old), side(other.Key, other.New)})
	}
	return v
}

func writeVersion(w io.Writer, e signer.LogEntry) {
	fmt.Fprintf(w, "version %d  %s  key %d", e.Head.Version, e.Head.Time.Format(time.RFC3339), e.Head.Signer.Number)
	if e.Serial != nil {
		fmt.Fprintf(w, "  serial %d", *e.Serial)
	}
	fmt.Fprintln(w)
	if e.Rotated {
		fmt.Fprintln(w, "  a new working key retires all lower ones")
	}
	added, removed := e.Diff.Count()
	switch {
	case e.Stopped != "":
		fmt.Fprintf(w, "  the oldest version that this proxy keeps\n  %s\n", e.Stopped)
	case !e.Kept:
		fmt.Fprintln(w, "  the oldest version that this proxy keeps")
	case e.TooLarge:
		fmt.Fprintln(w, "  too large to list: the log of one name shows its part")
	case added+removed+len(e.Others) == 0 && !e.Rotated:
		fmt.Fprintln(w, "  no records or entries changed, only signatures, the serial or the signer's notes")
	}
	writeDiff(w, e.Diff)
	for _, other := range e.Others {
		kind, name := describeKey(other.Key)
		for i, value := range [][]byte{other.Old, other.New} {
			if value != nil {
				fmt.Fprintf(w, "%c %s %.200q\n",
					"-+"[i], console.Printable(strings.TrimSpace(kind+" "+name)), readableValue(other.Key, value))
			}
		}
	}
	for _, a := range e.Authors {
		fmt.Fprintln(w, " ", describeAuthor(a))
	}
}

// describeAuthor gives the kind first, so that no key holder can pass for an editor.
func describeAuthor(a signer.Author) string {
	text := "by " + a.Kind + " " + a.Name
	if a.Name == "" {
		text = "by a " + a.Kind
	}
	if a.Source != "" {
		text += fmt.Sprintf(", from %q", a.Source)
	}
	if a.Message != "" {
		text += fmt.Sprintf(": %q", a.Message)
	}
	return text
}

var plainSpan = keyspace.Prefix(keyspace.PlainKey(""))

func describeKey(key []byte) (kind, name string) {
	if name, _, _ := view.ParseZone(key, nil); name != "" {
		return "zone", name
	}
	if v, _ := view.Parse(key, nil); v.Name != view.Public {
		return "view", string(v.Name)
	}
	if id, _, _ := keyspace.ParseAdmission(key, nil); id != (keyspace.ID{}) {
		return "admission", id.String()
	}
	if editor, _ := editors.Parse(key, nil); editor.Name != "" {
		return "editor", editor.Name
	}
	switch {
	case plainSpan.Contains(key):
		return "entry", keyspace.PlainName(key)
	case keyspace.PolicySpan().Contains(key):
		return "policy", ""
	case keyspace.RootsSpan().Contains(key) && len(key) == 1+len(keyspace.ID{}):
		return "root", keyspace.ID(key[1:]).String()
	case rrset.SteeringSpan().Contains(key):
		if owner, rrtype, err := rrset.ParseKey(rrset.SteeredKey(key)); err == nil {
			return "steering", owner + " " + rrset.Type(rrtype).String()
		}
	}
	return "other", strconv.Quote(string(key))
}

// readableValue returns a value without the framing in which it is stored.
func readableValue(key, value []byte) []byte {
	if _, id, ok := view.ParseZone(key, value); ok {
		return []byte(id.String())
	}
	if editor, ok := editors.Parse(key, value); ok {
		return []byte(readableGrant(editor))
	}
	switch plain, err := keyspace.ParsePlain(value); {
	case keyspace.PolicySpan().Contains(key):
		return []byte(strings.Join(strings.Fields(string(value)), " "))
	case !plainSpan.Contains(key) || err != nil:
		return value
	case plain.Large != nil:
		return []byte(describeLarge(plain.Large))
	case plain.Link != nil:
		return fmt.Appendf(nil, "-> %s/%s", plain.Link.Keyspace, plain.Link.Path)
	default:
		return plain.Data
	}
}

// readableGrant begins with the key, so that a new one shows however long the rules are.
func readableGrant(e editors.Editor) string {
	words := []string{fmt.Sprintf("key=%x", []byte(e.PublicKey[:4]))}
	if !e.Expires.IsZero() {
		words = append(words, "expires="+e.Expires.UTC().Format(time.RFC3339))
	}
	if e.Entries {
		words = append(words, "allow-kv")
	}
	for _, rule := range e.Rules {
		words = append(words, "allow="+rule.String())
	}
	return strings.Join(words, " ")
}
