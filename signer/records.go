package signer

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/keyspace"
)

// DefaultTTL is the TTL of a new RRset for which none is given.
const DefaultTTL = 300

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
	return s.editName(ctx, r, true, func(sets rrsets, rrtype uint16, rr dns.RR) {
		sets.put(rrtype, []dns.RR{rr}, r.TTL)
	})
}

// Add puts a record beside the others of its name and type.
func (s *Signer) Add(ctx context.Context, r Record) (Result, error) {
	return s.editName(ctx, r, true, func(sets rrsets, rrtype uint16, rr dns.RR) {
		sets.put(rrtype, append(sets[rrtype], rr), r.TTL)
	})
}

// Delete removes a record. Without Data it removes all of the name and type,
// and without Type all at the name.
func (s *Signer) Delete(ctx context.Context, r Record) (Result, error) {
	return s.editName(ctx, r, len(r.Data) > 0, func(sets rrsets, rrtype uint16, rr dns.RR) {
		switch {
		case rr != nil:
			sets[rrtype] = slices.DeleteFunc(sets[rrtype], func(old dns.RR) bool { return dns.IsDuplicate(old, rr) })
		case r.Type != "":
			delete(sets, rrtype)
		default:
			clear(sets)
		}
	})
}

// editName commits a change to the records at one name.
func (s *Signer) editName(ctx context.Context, r Record, hasData bool, change func(rrsets, uint16, dns.RR)) (Result, error) {
	name, rrtype, err := r.subject(hasData)
	if err != nil {
		return Result{}, err
	}
	zone, err := s.client.FindZone(ctx, name, rrtype, linearizable)
	if err != nil {
		return Result{}, err
	}
	var rr dns.RR
	var warnings []string
	if hasData {
		ttl := uint32(DefaultTTL)
		if r.TTL != nil {
			ttl = *r.TTL
		}
		if rr, err = zonefile.ParseRecord(name, r.Type, ttl, r.Data, zone.Origin); err != nil {
			return Result{}, err
		}
		warnings = zonefile.RecordWarnings(r.Type, r.Data, zone.Origin)
	}
	result, err := s.editNames(ctx, zone, []string{name}, func(_ string, sets rrsets) error {
		change(sets, rrtype, rr)
		return nil
	})
	if err != nil {
		return Result{}, err
	}
	result.Warnings = append(warnings, result.Warnings...)
	return result, nil
}

// subject returns the name and the type, which is 0 if it may be and is absent.
func (r Record) subject(needsType bool) (name string, rrtype uint16, err error) {
	if name, err = zonefile.Name(r.Name); err != nil || r.Type == "" && !needsType {
		return name, 0, err
	}
	if rrtype, err = zonefile.Type(r.Type); err != nil {
		return name, 0, err
	}
	return name, rrtype, checkEditable(rrtype)
}

func checkEditable(rrtype uint16) error {
	switch rrtype {
	case dns.TypeRRSIG, dns.TypeNSEC, dns.TypeNSEC3:
		return fmt.Errorf("%s records come from signing: turn DNSSEC on, or apply a signed zone file", dns.Type(rrtype))
	}
	return nil
}

// rrsets is the records at one name, by type, without their signatures.
type rrsets map[uint16][]dns.RR

// put replaces an RRset, keeping its spelling and, unless one is given, its TTL.
func (sets rrsets) put(rrtype uint16, records []dns.RR, ttl *uint32) {
	like := *records[0].Header()
	if old := sets[rrtype]; len(old) > 0 {
		like = *old[0].Header()
	}
	if ttl != nil {
		like.Ttl = *ttl
	}
	sets[rrtype] = nil
	for _, rr := range records {
		rr = dns.Copy(rr)
		rr.Header().Name, rr.Header().Ttl = like.Name, like.Ttl
		sets[rrtype] = append(sets[rrtype], rr)
	}
}

func (sets rrsets) encode() ([]keyspace.Entry, error) {
	var entries []keyspace.Entry
	for _, rrtype := range slices.Sorted(maps.Keys(sets)) {
		if len(sets[rrtype]) > 0 {
			entry, err := rrset.Encode(sets[rrtype])
			if err != nil {
				return nil, err
			}
			entries = append(entries, entry)
		}
	}
	return entries, nil
}

func readSets(tree keyspace.Tree, span keyspace.Span) (rrsets, error) {
	stored, err := tree.Scan(span)
	if err != nil {
		return nil, err
	}
	sets := make(rrsets)
	for key, value := range stored {
		records, err := rrset.Decode(key, value)
		if err != nil {
			return nil, err
		}
		sets[typeOf(key)] = slices.DeleteFunc(records, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeRRSIG })
	}
	return sets, nil
}

// editsAt returns the edits that change makes at a name, if they leave it valid.
func editsAt(tree keyspace.Tree, origin, name string, change func(string, rrsets) error) ([]keyspace.Edit, error) {
	span, err := rrset.NameSpan(name)
	if err != nil {
		return nil, err
	}
	sets, err := readSets(tree, span)
	if err != nil {
		return nil, err
	}
	before, err := sets.encode()
	if err != nil {
		return nil, err
	}
	if err := change(name, sets); err != nil {
		return nil, err
	}
	if err := zonefile.CheckName(origin, name, sets.records()); err != nil {
		return nil, err
	}
	if len(sets[dns.TypeSOA]) > 0 && len(sets[dns.TypeNS]) == 0 {
		return nil, fmt.Errorf("zone %s needs an NS record at its apex: add the new one before deleting the last", origin)
	}
	after, err := sets.encode()
	if err != nil {
		return nil, err
	}
	// RRsets that change left alone stay as stored, signatures and all.
	edits, err := replace(tree, []keyspace.Span{span}, after)
	return slices.DeleteFunc(edits, func(e keyspace.Edit) bool {
		return slices.ContainsFunc(before, func(b keyspace.Entry) bool { return bytes.Equal(b.Key, e.Key) && bytes.Equal(b.Value, e.Value) })
	}), err
}
