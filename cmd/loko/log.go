package main

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/miekg/dns"
	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
)

func logCommand() *cli.Command {
	return &cli.Command{
		Name: "log", Category: zonesCategory, ArgsUsage: "ZONE",
		Usage: "list the last versions of a zone, and what each changed",
		Description: `All of it is verified, back from the current head. ZONE may also be a plain
keyspace, an ID or ` + signer.DirectoryName + `.`,
		Flags: clientFlags(levelFlag(),
			&cli.Uint64Flag{
				Name: "limit", Aliases: []string{"n"}, Value: 20,
				Usage: "show the last `N` versions, or with 0 all that are kept",
			}),
		Action: with(connectKeyless, printLog),
	}
}

type versionJSON struct {
	Version uint64        `json:"version"`
	History keyspace.Hash `json:"history"`
	Time    time.Time     `json:"time"`
	Key     uint64        `json:"key"`
	Rotated bool          `json:"rotated"`
	Serial  *uint32       `json:"serial,omitempty"`
	Kept    bool          `json:"kept"`
	Added   []recordJSON  `json:"added"`
	Removed []recordJSON  `json:"removed"`
	Entries []changeJSON  `json:"entries"`
}

// changeJSON is an entry that is not a record. A side that is absent is null.
type changeJSON struct {
	Kind string     `json:"kind"`
	Name string     `json:"name"`
	Old  *valueJSON `json:"old"`
	New  *valueJSON `json:"new"`
}

func printLog(c *cli.Context, s *signer.Signer) error {
	log, err := s.Log(c.Context, c.Args().First(), c.Uint64("limit"), levelOf(c))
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
		for i, e := range log {
			if i > 0 {
				fmt.Fprintln(w)
			}
			writeVersion(w, e)
		}
	})
}

func newVersionJSON(e signer.LogEntry) versionJSON {
	v := versionJSON{
		Version: e.Head.Version,
		History: e.Head.History(),
		Time:    e.Head.Time,
		Key:     e.Head.Signer.Number,
		Rotated: e.Rotated,
		Serial:  e.Serial,
		Kept:    e.Kept,
		Added:   newRecordsJSON(e.Diff.Added()),
		Removed: newRecordsJSON(e.Diff.Removed()),
		Entries: []changeJSON{},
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
	switch {
	case !e.Kept:
		fmt.Fprintln(w, "  the oldest version that this proxy keeps")
	case e.Rotated:
		fmt.Fprintln(w, "  a new working key retires all lower ones")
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
}

var plainSpan = keyspace.Prefix(keyspace.PlainKey(""))

func describeKey(key []byte) (kind, name string) {
	if origin, _, _ := keyspace.ParseZone(key, nil); origin != "" {
		return "zone", origin
	}
	if id, _, _ := keyspace.ParseAdmission(key, nil); id != (keyspace.ID{}) {
		return "admission", id.String()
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
			return "steering", owner + " " + dns.Type(rrtype).String()
		}
	}
	return "other", strconv.Quote(string(key))
}

// readableValue returns a value without the framing in which it is stored.
func readableValue(key, value []byte) []byte {
	if _, id, ok := keyspace.ParseZone(key, value); ok {
		return []byte(id.String())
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
