package signer

import (
	"iter"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/dnssec"
)

// A Diff is the records that an edit adds and removes. A record whose TTL
// changes is both. The serial's own advance is left out, and so is all that the
// owner's DNSSEC signing makes. Records are decoded
// only on demand, so the diff of a large zone costs nothing until it is read.
type Diff struct {
	before keyspace.Tree
	edits  []keyspace.Edit
	// unsigned says that signatures are the signer's business, and not shown.
	unsigned bool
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

// Added returns the records that are added.
func (d Diff) Added() []dns.RR { return d.collect(true) }

// Removed returns the records that are removed.
func (d Diff) Removed() []dns.RR { return d.collect(false) }

func (d Diff) collect(wantAdded bool) []dns.RR {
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
	for _, e := range d.edits {
		stored, _, _ := d.before.Get(e.Key) // read once already, to make the edit
		if d.unsigned {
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
next:
	for _, r := range records {
		for _, o := range others {
			if r.rrtype == o.rrtype && r.ttl == o.ttl && string(r.rdata) == string(o.rdata) && string(r.spelling) == string(o.spelling) {
				continue next
			}
		}
		if !yield(r, added) {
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
	set, ok := rrset.Parse(typeOf(key), value)
	if !ok {
		return dst
	}
	r := wireRecord{key: key, spelling: set.Spelling, rrtype: typeOf(key), ttl: set.TTL}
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

// removesRecords reports whether a record other than the SOA goes.
func (d Diff) removesRecords() bool {
	for r, added := range d.walk {
		if !added && r.decode().Header().Rrtype != dns.TypeSOA {
			return true
		}
	}
	return false
}
