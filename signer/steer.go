package signer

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
)

// A Candidate is an RRset that edges give some clients in place of the zone's
// own. The longest subnet that holds the client wins, then the proxy's region,
// then candidates that name neither. A tie is settled at random, by weight.
type Candidate struct {
	Name, Type string
	// Data holds the words of each record, as in a [Record].
	Data    [][]string
	Region  string
	Subnets []netip.Prefix
	// Weight is zero for a candidate that is withdrawn.
	Weight uint16
	// TTL, if it is nil, is that of the zone's own RRset.
	TTL *uint32
}

// Steer adds a candidate. One with the same records, region and subnets is
// replaced, which is how a weight is changed.
func (s *Signer) Steer(ctx context.Context, c Candidate) (Result, error) {
	return s.editCandidates(ctx, c, func(all []rrset.Candidate, given rrset.Candidate, same matcher, plain bool) ([]rrset.Candidate, error) {
		if !plain {
			return nil, fmt.Errorf("%s has no %s record to give the clients that no candidate suits: set one first", c.Name, c.Type)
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

// Unsteer removes the candidates of a name and type that match in whichever of
// Data, Region and Subnets are given.
func (s *Signer) Unsteer(ctx context.Context, c Candidate) (Result, error) {
	return s.editCandidates(ctx, c, func(all []rrset.Candidate, given rrset.Candidate, same matcher, _ bool) ([]rrset.Candidate, error) {
		return slices.DeleteFunc(all, func(old rrset.Candidate) bool {
			return (len(c.Data) == 0 || same(old)) && (c.Region == "" || old.Region == c.Region) &&
				(len(c.Subnets) == 0 || slices.Equal(old.Subnet, given.Subnet))
		}), nil
	})
}

// A matcher reports whether a candidate has the records that the user gave.
type matcher func(rrset.Candidate) bool

// A candidateEdit revises the candidates of an RRset. plain says whether the
// zone has that RRset.
type candidateEdit func(all []rrset.Candidate, given rrset.Candidate, same matcher, plain bool) ([]rrset.Candidate, error)

func (s *Signer) editCandidates(ctx context.Context, c Candidate, revise candidateEdit) (Result, error) {
	name, rrtype, err := Record{Name: c.Name, Type: c.Type}.subject(true)
	if err != nil {
		return Result{}, err
	}
	zone, err := s.client.FindZone(ctx, name, rrtype, linearizable)
	if err != nil {
		return Result{}, err
	}
	t, err := s.own(ctx, zone.Origin, zone.Keyspace, zone.Directory)
	if err != nil {
		return Result{}, err
	}
	plainKey, err := rrset.Key(name, rrtype)
	soa, soaErr := rrset.Key(zone.Origin, dns.TypeSOA)
	if err = cmp.Or(err, soaErr); err != nil {
		return Result{}, err
	}
	spans := []keyspace.Span{keyspace.Key(plainKey), keyspace.Key(rrset.SteeringKey(plainKey)), keyspace.Key(soa)}
	var finished finishedEdit
	result, err := s.commit(ctx, t, spans, func(state *keyspace.State) ([]keyspace.Edit, error) {
		edits, err := c.edits(state.Tree(), zone.Origin, name, plainKey, revise)
		if err != nil {
			return nil, err
		}
		finished, err = s.finish(t, zoneEdit{origin: zone.Origin, tree: state.Tree(), edits: edits})
		return finished.edits, err
	})
	if err != nil {
		return Result{}, err
	}
	for _, words := range c.Data {
		result.Warnings = append(result.Warnings, zonefile.RecordWarnings(c.Type, words, zone.Origin)...)
	}
	return finished.describe(result), nil
}

func (c Candidate) edits(tree keyspace.Tree, origin, name string, plainKey []byte, revise candidateEdit) ([]keyspace.Edit, error) {
	key, rrtype := rrset.SteeringKey(plainKey), typeOf(plainKey)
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
	if all, err = revise(all, given, same, hasPlain); err != nil {
		return nil, err
	}
	e := keyspace.Edit{Key: key, Delete: len(all) == 0}
	if !e.Delete {
		if e.Value, err = rrset.EncodeSteering(rrtype, all); err != nil {
			return nil, err
		}
	}
	return effective(tree, []keyspace.Edit{e})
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
		return encoded, fmt.Errorf("a candidate for %s can have only one CNAME: add each as a candidate of its own", name)
	}
	entry, err := rrset.Encode(records)
	encoded.Value = entry.Value
	return encoded, err
}
