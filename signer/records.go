package signer

import (
	"context"
	"net/netip"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/signer/internal/records"
)

// DefaultTTL is the TTL of a new RRset for which none is given.
const DefaultTTL = records.DefaultTTL

// A Record is a DNS record as a user types it.
type Record struct {
	Name string // in full; the final dot is optional
	Type string
	// Data is the words of one record, as in a zone file, but with no need for
	// quotes. Names without a final dot are relative to the zone.
	Data []string
	// TTL applies to the whole RRset. If it is nil, the RRset keeps its own.
	TTL *uint32
}

// Set makes a record the only one of its name and type.
func (s *Signer) Set(ctx context.Context, r Record) (Result, error) {
	return public(s.records.Set(ctx, records.Record(r)))
}

// Add puts a record beside the others of its name and type.
func (s *Signer) Add(ctx context.Context, r Record) (Result, error) {
	return public(s.records.Add(ctx, records.Record(r)))
}

// Delete removes a record. Without Data it removes all of the name and type,
// and without Type all at the name.
func (s *Signer) Delete(ctx context.Context, r Record) (Result, error) {
	return public(s.records.Delete(ctx, records.Record(r)))
}

// Edit changes the records at several names of one zone, all or none.
//
// For each name, change gets that name, absolute and in lower case, and the records
// there without their signatures. It returns those that are to be there. After
// a conflict it is called again for every name. An RRset takes the lowest TTL of
// its records.
func (s *Signer) Edit(
	ctx context.Context, origin string, names []string, change func(name string, records []dns.RR) []dns.RR,
) (Result, error) {
	return public(s.records.Edit(ctx, origin, names, change))
}

// BumpSerial advances a zone's serial by a step from 1 to 2^31-1, and has every
// proxy send the whole zone to a secondary that holds an earlier serial. After a
// restore, that replaces whatever secondaries have under the serials that were lost.
//
// The serial of a presigned or followed zone is chosen elsewhere. It stays, and the
// error says where to raise it. Secondaries get the whole zone once that is done.
func (s *Signer) BumpSerial(ctx context.Context, origin string, step uint32) (Result, error) {
	return public(s.records.BumpSerial(ctx, origin, step))
}

// A Candidate is an RRset that edges give some clients in place of the zone's
// own. The longest subnet that holds the client wins, then the proxy's region,
// then candidates that name neither. A tie is broken at random, by weight.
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
	return public(s.records.Steer(ctx, records.Candidate(c)))
}

// Unsteer removes the candidates of a name and type that match in whichever of
// Data, Region and Subnets are given.
func (s *Signer) Unsteer(ctx context.Context, c Candidate) (Result, error) {
	return public(s.records.Unsteer(ctx, records.Candidate(c)))
}
