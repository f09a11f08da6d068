package records

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// Candidate is signer.Candidate, where its fields are described.
type Candidate struct {
	Name, Type string
	Data       [][]string
	Region     string
	Subnets    []netip.Prefix
	Weight     uint16
	TTL        *uint32
}

// Steer does the work of Signer.Steer.
func (s *Service) Steer(ctx context.Context, c Candidate) (report.Result, error) {
	return s.editCandidates(ctx, c,
		func(all []rrset.Candidate, given rrset.Candidate, same matcher, plain bool) ([]rrset.Candidate, error) {
			if !plain {
				return nil, fmt.Errorf("%s has no %s record to give the clients that no candidate suits: set one first",
					c.Name, c.Type)
			}
			i := slices.IndexFunc(all, func(old rrset.Candidate) bool {
				return same(old) && old.Region == given.Region && slices.Equal(old.Subnet, given.Subnet)
			})
			if i < 0 {
				return append(all, given), nil
			}
			all[i] = given
			return all, nil
		})
}

// Unsteer does the work of Signer.Unsteer.
func (s *Service) Unsteer(ctx context.Context, c Candidate) (report.Result, error) {
	return s.editCandidates(ctx, c,
		func(all []rrset.Candidate, given rrset.Candidate, same matcher, _ bool) ([]rrset.Candidate, error) {
			return slices.DeleteFunc(all, func(old rrset.Candidate) bool {
				data := len(c.Data) == 0 || same(old)
				region := c.Region == "" || old.Region == c.Region
				subnets := len(c.Subnets) == 0 || slices.Equal(old.Subnet, given.Subnet)
				return data && region && subnets
			}), nil
		})
}

// A matcher reports whether a candidate has the records that the user gave.
type matcher func(rrset.Candidate) bool

// A candidateEdit revises the candidates of an RRset. plain says whether the
// zone has that RRset.
type candidateEdit func(
	all []rrset.Candidate, given rrset.Candidate, same matcher, plain bool,
) ([]rrset.Candidate, error)

func (s *Service) editCandidates(ctx context.Context, c Candidate, revise candidateEdit) (report.Result, error) {
	name, rrtype, zone, err := s.locate(ctx, Record{Name: c.Name, Type: c.Type}, true)
	if err != nil {
		return report.Result{}, err
	}
	t, err := s.Finder.Own(ctx, zone.Origin, zone.Keyspace, zone.Directory)
	if err != nil {
		return report.Result{}, err
	}
	plainKey, err := rrset.Key(name, rrtype)
	if err != nil {
		return report.Result{}, err
	}
	spans := []keyspace.Span{
		keyspace.Key(plainKey), keyspace.Key(rrset.SteeringKey(plainKey)), zoneedit.SOASpan(t.Name),
	}
	return s.Finisher.Commit(ctx, s.Committer, t, spans, func(tree keyspace.Tree) (zoneedit.Edit, error) {
		edits, err := c.edits(tree, zone.Origin, name, plainKey, revise)
		z := zoneedit.Edit{Edits: edits}
		for _, words := range c.Data {
			z.Warnings = append(z.Warnings, zonefile.RecordWarnings(c.Type, words, zone.Origin)...)
		}
		return z, err
	})
}

func (c Candidate) edits(
	tree keyspace.Tree, origin, name string, plainKey []byte, revise candidateEdit,
) ([]keyspace.Edit, error) {
	key, rrtype := rrset.SteeringKey(plainKey), dnssec.TypeOf(plainKey)
	plainValue, _, err := tree.Get(plainKey)
	stored, _, storedErr := tree.Get(key)
	if err = cmp.Or(err, storedErr); err != nil {
		return nil, err
	}
	plain, hasPlain := rrset.Parse(rrtype, plainValue)
	given, err := c.encode(origin, name, *cmp.Or(c.TTL, &plain.TTL))
	if err != nil {
		return nil, err
	}
	wanted, _ := rrset.Parse(rrtype, given.Value)
	same := func(old rrset.Candidate) bool {
		set, _ := rrset.Parse(rrtype, old.Value)
		return bytes.Equal(set.Records, wanted.Records)
	}
	all, ok := rrset.ParseSteering(rrtype, stored)
	if !ok {
		all = nil
	}
	isNew := !slices.ContainsFunc(all, same)
	if all, err = revise(all, given, same, hasPlain); err != nil {
		return nil, err
	}
	if isNew && slices.ContainsFunc(all, same) {
		if err := zonefile.CheckAdded(plainKey, nil, given.Value); err != nil {
			return nil, err
		}
	}
	e := keyspace.Edit{Key: key, Delete: len(all) == 0}
	if !e.Delete {
		if e.Value, err = rrset.EncodeSteering(rrtype, all); err != nil {
			return nil, err
		}
	}
	return commit.Effective(tree, []keyspace.Edit{e})
}

func (c Candidate) encode(origin, name string, ttl uint32) (rrset.Candidate, error) {
	encoded := rrset.Candidate{Region: c.Region, Weight: c.Weight}
	for _, p := range c.Subnets {
		encoded.Subnet = append(encoded.Subnet, p.Masked())
	}
	slices.SortFunc(encoded.Subnet, netip.Prefix.Compare)
	var records []dns.RR
	for _, words := range c.Data {
		rr, err := zonefile.ParseRecord(name, c.Type, ttl, words, origin)
		if err != nil {
			return encoded, err
		}
		records = append(records, rr)
	}
	if len(records) == 0 {
		return encoded, nil
	}
	if len(records) > 1 && records[0].Header().Rrtype == dns.TypeCNAME {
		return encoded, fmt.Errorf("a candidate for %s can have only one CNAME: add each as a candidate of its own",
			name)
	}
	entry, err := rrset.Encode(records)
	encoded.Value = entry.Value
	return encoded, err
}
