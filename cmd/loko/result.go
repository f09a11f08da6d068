package main

import (
	"fmt"
	"io"
	"iter"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
)

// editJSON is what every command that signs prints.
type editJSON struct {
	Name     string      `json:"name"`
	Keyspace keyspace.ID `json:"keyspace"`
	Version  uint64      `json:"version"`
	Changed  bool        `json:"changed"`
}

func newEditJSON(r signer.Result) editJSON {
	return editJSON{Name: r.Name, Keyspace: r.Keyspace, Version: r.Version, Changed: r.Changed}
}

type zoneEditJSON struct {
	editJSON
	Serial        uint32       `json:"serial"`
	Created       bool         `json:"created"`
	StartsSigning bool         `json:"starts_signing,omitempty"`
	Added         []recordJSON `json:"added"`
	Removed       []recordJSON `json:"removed"`
}

type recordJSON struct {
	Name string `json:"name"`
	TTL  uint32 `json:"ttl"`
	Type string `json:"type"`
	Data string `json:"data"`
}

func newRecordsJSON(records []dns.RR) []recordJSON {
	list := make([]recordJSON, len(records))
	for i, rr := range records {
		h := rr.Header()
		fields := strings.SplitN(zonefile.Format(rr), "\t", 5) // name, TTL, class, type, data
		list[i] = recordJSON{Name: h.Name, TTL: h.Ttl, Type: rrset.Type(h.Rrtype).String(), Data: fields[len(fields)-1]}
	}
	return list
}

// printZoneEdit prints a change to a zone's records, in the words of text.
func printZoneEdit(out console.Console, r signer.Result, text func(io.Writer)) error {
	out.Warn(r.Warnings...)
	var value zoneEditJSON
	if out.JSON { // A large diff is costly to decode.
		value = zoneEditJSON{
			newEditJSON(r), r.Serial, r.Created, r.StartsSigning,
			newRecordsJSON(r.Diff.Added()), newRecordsJSON(r.Diff.Removed()),
		}
	}
	return out.Result(value, text)
}

func writeDiff(w io.Writer, diff signer.Diff) {
	for line := range diffLines(diff) {
		fmt.Fprintln(w, line)
	}
}

func diffLines(diff signer.Diff) iter.Seq[string] {
	return func(yield func(string) bool) {
		for rr, added := range diff.All() {
			sign := "- "
			if added {
				sign = "+ "
			}
			if !yield(sign + zonefile.Format(rr)) {
				return
			}
		}
	}
}

func printRecords(out console.Console, value any, records []dns.RR) error {
	return out.Result(value, func(w io.Writer) {
		for _, rr := range records {
			fmt.Fprintln(w, zonefile.Format(rr))
		}
	})
}

// writeOutcome writes the line that ends a change to a zone.
func writeOutcome(w io.Writer, r signer.Result, what string) {
	fmt.Fprintf(w, "%s: %s (version %d, serial %d)\n", r.Name, what, r.Version, r.Serial)
}

// printEdit prints a change to a keyspace that has no serial.
func printEdit(out console.Console, r signer.Result, what string) error {
	return out.Line(newEditJSON(r), "%s: %s (version %d)", r.Name, ifChanged(r, what), r.Version)
}

// ifChanged returns what was done, unless nothing was.
func ifChanged(r signer.Result, what string) string {
	if !r.Changed {
		return "unchanged"
	}
	return what
}

func countChanges(r signer.Result) string {
	added, removed := r.Diff.Count()
	if r.Created {
		return "created with " + console.Count(added, "record")
	}
	return ifChanged(r, fmt.Sprintf("%d added, %d removed", added, removed))
}
