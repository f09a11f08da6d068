package rrset

import (
	"bytes"
	"fmt"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/keyspace"
)

// ExpiryWarning is how long before a zone's signatures expire to warn of it.
const ExpiryWarning = 7 * 24 * time.Hour

// expiryKey is where an owner who signs a zone notes a time before which none
// of its signatures expires, so that nobody has to read them all.
const expiryKey = "sexpiry"

// ExpirySpan returns the span of the note that [NoteExpiry] writes.
func ExpirySpan() keyspace.Span { return keyspace.Key([]byte(expiryKey)) }

// NoteExpiry returns the edit that notes a zone's earliest expiry. The zero time
// removes the note.
func NoteExpiry(t time.Time) keyspace.Edit { return noteTime(expiryKey, t) }

// Expiry returns when a zone's signatures begin to expire: as its owner noted,
// or else as those of its SOA do. It is zero for an unsigned zone.
func Expiry(tree keyspace.Tree, origin string, now time.Time) (time.Time, error) {
	if noted, err := notedTime(tree, expiryKey); err != nil || !noted.IsZero() {
		return noted, err
	}
	soa, err := readSOA(tree, origin)
	return soa.Expiry(now), err
}

// Expiry returns when the first of a set's signatures expires, or zero if it has none.
func (s Set) Expiry(now time.Time) (first time.Time) {
	for rrsig := range s.Signatures.All() {
		if t := near(now, rrsig[8:]); first.IsZero() || t.Before(first) {
			first = t
		}
	}
	return first
}

// Canonical returns valid RDATA as it is signed (RFC 4034 §6.2).
func Canonical(rrtype uint16, rdata []byte) []byte {
	from, to := foldedRange(rrtype, rdata)
	if from == to {
		return rdata
	}
	canonical := bytes.Clone(rdata)
	AppendLower(canonical[:from], rdata[from:to])
	return canonical
}

// Unsigned returns the value of the set without its signatures.
func (s Set) Unsigned() []byte {
	s.Signatures = nil
	return s.marshal()
}

// Signed returns the value of the set with other signatures.
func (s Set) Signed(owner []byte, rrtype uint16, rrsigs []dns.RR) ([]byte, error) {
	sigs := make([]record, len(rrsigs))
	for i, rr := range rrsigs {
		rdata, err := packMember(rr, owner, rrtype)
		if err != nil {
			return nil, err
		}
		sigs[i] = record{rdata, Canonical(dns.TypeRRSIG, rdata)}
	}
	var size int
	s.Signatures, size = appendList(nil, sigs)
	for rdata := range s.Records.All() {
		size += recordOverhead + len(rdata)
	}
	if room := maxAnswer - len(owner); size > room {
		return nil, fmt.Errorf("with signatures the records take %d bytes, and a DNS message has room for %d: "+
			"spread them over several names", size, room)
	}
	return s.marshal(), nil
}
