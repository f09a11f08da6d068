package main

import (
	"fmt"
	"strings"

	"github.com/miekg/dns"
	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

func getCommand() *cli.Command {
	return &cli.Command{
		Name: "get", Category: zonesCategory, ArgsUsage: "NAME TYPE",
		Usage: "print records, verified against their owner's key",
		Description: `These are the stored records: wildcards are not expanded, and a CNAME is printed
but not followed. TYPE may be ANY. If the owner's signature proves that there are
none, nothing is printed and the status is 0. Status 1 means that nothing was proved.`,
		Flags:  clientFlags(levelFlag()),
		Action: get,
	}
}

type answerJSON struct {
	Name       string        `json:"name"`
	Found      bool          `json:"found"`
	NameExists bool          `json:"name_exists"`
	Records    []recordJSON  `json:"records"`
	Cover      *client.Cover `json:"cover,omitempty"`
	Zone       string        `json:"zone"`
	Keyspace   keyspace.ID   `json:"keyspace"`
	Version    uint64        `json:"version"`
	History    keyspace.Hash `json:"history"`
}

var coverNotes = map[client.CoverKind]string{
	client.CoverWildcard:   "DNS answers for this name from the wildcard %s",
	client.CoverDelegation: "DNS answers for this name with a referral: %s is delegated to other servers",
	client.CoverDNAME:      "DNS redirects this name by the DNAME record at %s",
}

func get(c *cli.Context) error {
	rrtype, err := queryType(c.Args().Get(1))
	if err != nil {
		return usage.Errorf("%w", err)
	}
	conn, err := connect(c)
	if err != nil {
		return err
	}
	a, err := conn.Lookup(c.Context, c.Args().First(), rrtype, levelOf(c))
	if err != nil {
		return err
	}

	out := consoleOf(c)
	records := a.Records
	verified := fmt.Sprintf("verified at version %d of %s", a.Head.Version, a.Zone.Origin)
	switch {
	case a.Alias != nil:
		records = []dns.RR{a.Alias}
	case len(records) > 0 || out.JSON:
	case a.Cover != nil:
		out.Notef("not stored: %s has no %s record of its own (%s)", a.Name, rrset.Type(rrtype), verified)
	case a.NameExists:
		out.Notef("absent: %s has no %s record (%s)", a.Name, rrset.Type(rrtype), verified)
	default:
		out.Notef("absent: no such name as %s is stored (%s)", a.Name, verified)
	}
	if a.Cover != nil && !out.JSON {
		out.Notef(coverNotes[a.Cover.Kind], a.Cover.Name)
	}
	return printRecords(out, answerJSON{
		Name:       a.Name,
		Found:      len(records) > 0,
		NameExists: a.NameExists,
		Cover:      a.Cover,
		Records:    newRecordsJSON(records),
		Zone:       a.Zone.Origin,
		Keyspace:   a.Head.Keyspace,
		Version:    a.Head.Version,
		History:    a.Head.History(),
	}, records)
}

func queryType(word string) (uint16, error) {
	if strings.EqualFold(word, "ANY") {
		return dns.TypeANY, nil
	}
	return zonefile.Type(word)
}
