package main

import (
	"fmt"
	"io"
	"math"
	"net/netip"
	"strings"

	"github.com/miekg/dns"
	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer"
)

func steerCommand() *cli.Command {
	flags := func(own ...cli.Flag) []cli.Flag {
		return writerFlags(append(own,
			&cli.StringFlag{Name: "region", Usage: "for the proxies in `REGION`"},
			&cli.StringSliceFlag{
				Name: "subnet", Usage: "for the clients in `NETWORK`, such as 192.0.2.0/24; may be repeated",
			},
			&cli.StringSliceFlag{
				Name: "also", Usage: "the `RDATA` of another record of the candidate; may be repeated",
			},
		)...)
	}
	return &cli.Command{
		Name: "steer", Category: zonesCategory,
		Usage: "answer by region, client subnet or weight",
		Description: `An edge gives the candidate whose subnet fits the client best, else one for its
own region, else one with neither, else the zone's own record. Among equals it
picks by weight.`,
		Subcommands: []*cli.Command{{
			Name: "add", ArgsUsage: "NAME TYPE RDATA...", Usage: "add a candidate, or change its weight",
			Flags: flags(ttlFlag(), &cli.UintFlag{
				Name: "weight", Value: 1, Usage: "its share among equals, `N`; 0 withdraws it",
			}),
			Action: func(c *cli.Context) error { return editCandidates(c, (*signer.Signer).Steer) },
		}, {
			Name: "delete", ArgsUsage: "NAME TYPE [RDATA...]", Usage: "remove all candidates, or those that match",
			Flags:  flags(),
			Action: func(c *cli.Context) error { return editCandidates(c, (*signer.Signer).Unsteer) },
		}, {
			Name: "list", ArgsUsage: "ZONE", Usage: "list a zone's candidates",
			Flags: clientFlags(levelFlag()), Action: with(connect, listCandidates),
		}},
	}
}

func editCandidates(c *cli.Context, edit editMethod[signer.Candidate]) error {
	if c.Uint("weight") > math.MaxUint16 {
		return usage.Errorf("--weight is at most %d", math.MaxUint16)
	}
	candidate := signer.Candidate{
		Name:   c.Args().Get(0),
		Type:   c.Args().Get(1),
		TTL:    ttlOf(c),
		Region: c.String("region"),
		Weight: uint16(c.Uint("weight")),
	}
	if c.NArg() > 2 {
		candidate.Data = [][]string{c.Args().Slice()[2:]}
	}
	for _, data := range c.StringSlice("also") {
		candidate.Data = append(candidate.Data, strings.Fields(data))
	}
	for _, text := range c.StringSlice("subnet") {
		subnet, err := netip.ParsePrefix(text)
		if err != nil {
			return usage.Errorf("--subnet %q is not a network, such as 192.0.2.0/24", text)
		}
		candidate.Subnets = append(candidate.Subnets, subnet)
	}
	s, err := connectSigner(c)
	if err != nil {
		return err
	}
	result, err := edit(s.Signer, c.Context, candidate)
	if err != nil {
		return err
	}
	return printZoneEdit(consoleOf(c), result, func(w io.Writer) {
		writeOutcome(w, result, ifChanged(result, "candidates changed"))
	})
}

type candidateJSON struct {
	Region  string         `json:"region,omitempty"`
	Subnets []netip.Prefix `json:"subnets,omitempty"`
	Weight  uint16         `json:"weight"`
	Records []recordJSON   `json:"records"`
}

func listCandidates(c *cli.Context, conn *client.Client) error {
	zone, err := conn.Zone(c.Context, c.Args().First(), levelOf(c))
	if err != nil {
		return err
	}
	state, err := conn.Read(c.Context, zone.Keyspace, levelOf(c), rrset.SteeringSpan())
	if err != nil {
		return err
	}
	list, err := candidatesIn(state.Tree())
	if err != nil {
		return err
	}
	var rows [][]string
	for _, candidate := range list {
		rows = append(rows, candidate.row())
	}
	return consoleOf(c).Rows(list, rows)
}

func candidatesIn(tree keyspace.Tree) ([]candidateJSON, error) {
	entries, err := tree.Scan(rrset.SteeringSpan())
	if err != nil {
		return nil, err
	}
	list := []candidateJSON{}
	for key, value := range entries {
		more, err := describeCandidates(rrset.SteeredKey(key), value)
		if err != nil {
			return nil, err
		}
		list = append(list, more...)
	}
	return list, nil
}

func describeCandidates(key, value []byte) (list []candidateJSON, err error) {
	_, rrtype, err := rrset.ParseKey(key)
	candidates, ok := rrset.ParseSteering(rrtype, value)
	if err != nil || !ok {
		return nil, fmt.Errorf("%w: candidates under key %q", rrset.ErrMalformed, key)
	}
	for _, c := range candidates {
		records, err := rrset.Decode(key, c.Value)
		if err != nil {
			return nil, err
		}
		for records[len(records)-1].Header().Rrtype == dns.TypeRRSIG {
			records = records[:len(records)-1]
		}
		list = append(list, candidateJSON{c.Region, c.Subnet, c.Weight, newRecordsJSON(records)})
	}
	return list, nil
}

func (c candidateJSON) row() []string {
	var data, rule []string
	for _, r := range c.Records {
		data = append(data, r.Data)
	}
	if c.Region != "" {
		rule = append(rule, "region="+c.Region)
	}
	for _, subnet := range c.Subnets {
		rule = append(rule, "subnet="+subnet.String())
	}
	rule = append(rule, fmt.Sprint("weight=", c.Weight))
	return []string{c.Records[0].Name, c.Records[0].Type, strings.Join(data, ", "), strings.Join(rule, " ")}
}
