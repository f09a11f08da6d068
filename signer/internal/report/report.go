// Package report says what an edit did, or what a plan would do.
package report

import (
	"bytes"
	"iter"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/dnssec"
)

// A Result is signer.Result, where its fields are described.
type Result struct {
	Name     string
	Keyspace keyspace.ID
	Version  uint64
	Changed  bool
	Warnings []string

	Serial        uint32
	Diff          Diff
	Created       bool
	Skipped       bool
	StartsSigning bool
	ReplacesKeys  bool
	Ignored       int
}

// A Diff is the records that edits add to a tree and remove, decoded on demand.
type Diff struct {
	Before keyspace.Tree
	Edits  []keyspace.Edit
	// Unsigned says that signatures are the signer's business, and not shown.
	Unsigned bool
}

// All yields each record and whether it is added rather than removed, RRset by
// RRset in canonical order, removals first.
func (d Diff) All() iter.Seq2[dns.RR, bool] {
	return func(yield func(dns.RR, bool) bool) {
		for r, added := range d.walk {
			if !yield(r.decode(), added) {
				return
			}
		}
	}
}

// Collect returns the records that are added, or else those that are removed.
func (d Diff) Collect(wantAdded bool) []dns.RR {
	var records []dns.RR
	for r, added := range d.walk {
		if added == wantAdded {
			records = append(records, r.decode())
		}
	}
	return records
}

// Count returns how many records are added and removed.
func (d Diff) Count() (added, removed int) {
	for _, isAdded := range d.walk {
		if isAdded {
			added++
		} else {
			removed++
		}
	}
	return added, removed
}

func (d Diff) walk(yield func(wireRecord, bool) bool) {
	var before, after []wireRecord
	for _, e := range d.Edits {
		stored, _, _ := d.Before.Get(e.Key) // read once already, to make the edit
		if d.Unsigned {
			stored = dnssec.Unsigned(e.Key, stored)
		}
		before, after = appendWire(before[:0], e.Key, stored), appendWire(after[:0], e.Key, e.Value)
		if !yieldMissing(before, after, false, yield) || !yieldMissing(after, before, true, yield) {
			return
		}
	}
}

// yieldMissing yields the records that are not among others.
func yieldMissing(records, others []wireRecord, added bool, yield func(wireRecord, bool) bool) bool {
	for _, r := range records {
		if !slices.ContainsFunc(others, r.equal) && !yield(r, added) {
			return false
		}
	}
	return true
}

// A wireRecord is a view of one record in a stored RRset.
type wireRecord struct {
	key, spelling, rdata []byte
	rrtype               uint16
	ttl                  uint32
}

func appendWire(dst []wireRecord, key, value []byte) []wireRecord {
	if len(value) == 0 || len(key) < 2 || key[0] == rrset.ClassSteering {
		return dst
	}
	set, ok := rrset.Parse(dnssec.TypeOf(key), value)
	if !ok {
		return dst
	}
	r := wireRecord{key: key, spelling: set.Spelling, rrtype: dnssec.TypeOf(key), ttl: set.TTL}
	for _, list := range []rrset.List{set.Records, set.Signatures} {
		for len(list) > 0 {
			r.rdata, list = list.Next()
			dst = append(dst, r)
		}
		r.rrtype = dns.TypeRRSIG
	}
	return dst
}

func (r wireRecord) decode() dns.RR {
	name, _, _ := rrset.ParseKey(r.key)
	if spelled, _, err := dns.UnpackDomainName(r.spelling, 0); err == nil {
		name = spelled
	}
	return rrset.Unpack(dns.RR_Header{Name: name, Rrtype: r.rrtype, Class: dns.ClassINET, Ttl: r.ttl}, r.rdata)
}

// RemovesRecords reports whether a record other than the SOA goes.
func (d Diff) RemovesRecords() bool {
	for r, added := range d.walk {
		if !added && r.decode().Header().Rrtype != dns.TypeSOA {
			return true
		}
	}
	return false
}

func (r wireRecord) equal(o wireRecord) bool {
	return r.rrtype == o.rrtype && r.ttl == o.ttl &&
		bytes.Equal(r.rdata, o.rdata) && bytes.Equal(r.spelling, o.spelling)
}
