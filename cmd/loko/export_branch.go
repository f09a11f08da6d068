package main

import (
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/miekg/dns"
	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/format/branch"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
)

// branchJSON is all that an owner can write again of a lost branch.
type branchJSON struct {
	Keyspace keyspace.ID     `json:"keyspace"`
	Version  uint64          `json:"version"`
	Zone     string          `json:"zone,omitempty"`
	ZoneFile string          `json:"zone_file,omitempty"`
	Policy   string          `json:"policy"`
	Steering []candidateJSON `json:"steering,omitempty"`
	Entries  []entryJSON     `json:"entries,omitempty"`
	// Directory has a line for each zone, admission and root, if it is the directory that forked.
	Directory []string `json:"directory,omitempty"`
}

func exportBranch(c *cli.Context) error {
	file, err := os.Open(c.Path("branch"))
	if err != nil {
		return err
	}
	defer file.Close()
	b, err := readBranch(file)
	if err != nil {
		return fmt.Errorf("%s: %w", file.Name(), err)
	}
	if asked := c.Args().First(); asked != "" && !strings.EqualFold(dns.Fqdn(asked), b.Zone) {
		return fmt.Errorf("%s is not a branch of zone %s: leave the zone out to see what it holds", file.Name(), asked)
	}
	return consoleOf(c).Result(b, b.write)
}

func readBranch(r io.Reader) (b branchJSON, err error) {
	state, err := branch.Read(r)
	if err != nil {
		return b, err
	}
	policy, _ := state.Policy() // the state is whole, as for each read below
	b = branchJSON{
		Keyspace: state.ID(), Version: state.Version(), Zone: originOf(state.Tree()), Policy: policy.String(),
	}
	if b.Zone != "" {
		var text strings.Builder
		if err := zonefile.Write(&text, b.Zone, state.Tree()); err != nil {
			return b, err
		}
		b.ZoneFile = text.String()
	}
	if b.Steering, err = candidatesIn(state.Tree()); err != nil {
		return b, err
	}
	entries, _ := state.Tree().Scan(keyspace.Prefix(keyspace.PlainKey("")))
	for key, value := range entries {
		plain, err := keyspace.ParsePlain(value)
		if err != nil {
			return b, err
		}
		b.Entries = append(b.Entries, newEntryJSON(keyspace.PlainName(key), plain))
	}
	b.Directory = describeDirectory(keyspace.Directory{State: state})
	return b, nil
}

// originOf returns the owner of a tree's SOA, if it has one.
func originOf(tree keyspace.Tree) string {
	records, _ := tree.Scan(keyspace.Prefix([]byte{rrset.ClassData}))
	for key := range records {
		if name, rrtype, err := rrset.ParseKey(key); err == nil && rrtype == dns.TypeSOA {
			return name
		}
	}
	return ""
}

func describeDirectory(d keyspace.Directory) (lines []string) {
	zones, _ := view.AllZones(d)
	for origin, id := range zones {
		lines = append(lines, fmt.Sprintf("zone %s %s", origin, id))
	}
	admissions, _ := d.Admissions()
	for id, a := range admissions {
		lines = append(lines, fmt.Sprintf("admitted %s %s %s", id, a.Kind, a.Name))
	}
	roots, _ := d.Roots()
	for _, id := range roots {
		lines = append(lines, fmt.Sprintf("root %s", id))
	}
	return lines
}

// write prints a zone file, with all that is not a record in comments.
func (b branchJSON) write(w io.Writer) {
	console.Linef(w, "; a lost branch of keyspace %s, at version %d", b.Keyspace, b.Version)
	console.Linef(w, "; policy %s", b.Policy)
	for _, candidate := range b.Steering {
		console.Linef(w, "; steer %s", strings.Join(candidate.row(), " "))
	}
	for _, e := range b.Entries {
		console.Linef(w, "; entry %q %s", e.Key, e.text)
	}
	for _, line := range b.Directory {
		console.Linef(w, "; %s", line)
	}
	fmt.Fprint(w, b.ZoneFile)
}
