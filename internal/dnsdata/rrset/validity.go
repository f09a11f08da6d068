package rrset

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/keyspace"
)

// inceptionKey is where a signer notes an inception in the future, when it replaces the SOA's signature.
// Every change signs the SOA, so no signature begins later than both that one and this note.
const inceptionKey = "sinception"

// InceptionSpan returns the span of the note that [NoteInception] writes.
func InceptionSpan() keyspace.Span { return keyspace.Key([]byte(inceptionKey)) }

// NoteInception returns the edit that notes a zone's latest inception. The zero time removes the note.
func NoteInception(t time.Time) keyspace.Edit { return noteTime(inceptionKey, t) }

// NotedInception returns what [NoteInception] wrote, or the zero time.
func NotedInception(tree keyspace.Tree) (time.Time, error) { return notedTime(tree, inceptionKey) }

// A Validity is when all of some signatures are valid. It is zero if there are none.
type Validity struct{ Inception, Expiry time.Time }

// ReadValidity returns that of a zone, from its SOA and its owner's notes.
func ReadValidity(tree keyspace.Tree, origin string, now time.Time) (Validity, error) {
	soa, err := readSOA(tree, origin)
	if err != nil || len(soa.Signatures) == 0 {
		return Validity{}, err
	}
	v := soa.Validity(now)
	expiry, err := notedTime(tree, expiryKey)
	if err != nil || expiry.IsZero() {
		return v, err
	}
	v.Expiry = expiry
	inception, err := NotedInception(tree)
	if inception.After(v.Inception) {
		v.Inception = inception
	}
	return v, err
}

// Validity returns when a set becomes valid, for which one signature is enough, and its [Set.Expiry].
func (s Set) Validity(now time.Time) Validity {
	v := Validity{Expiry: s.Expiry(now)}
	for rrsig := range s.Signatures.All() {
		if t := near(now, rrsig[12:]); v.Inception.IsZero() || t.Before(v.Inception) {
			v.Inception = t
		}
	}
	return v
}

// Premature reports whether some signatures are not valid yet.
func (v Validity) Premature(now time.Time) bool { return v.Inception.After(now) }

// Expired reports whether some are valid no longer.
func (v Validity) Expired(now time.Time) bool { return !v.Expiry.IsZero() && !v.Expiry.After(now) }

// Fault says why resolvers reject a zone, or returns "".
func (v Validity) Fault(origin string, now time.Time) string {
	switch {
	case v.Premature(now):
		return fmt.Sprintf("signatures of %s are not valid until %s, and validating resolvers reject those",
			origin, v.Inception.UTC().Format(time.RFC3339))
	case v.Expired(now):
		return fmt.Sprintf("signatures of %s have been expiring since %s, and validating resolvers reject those",
			origin, v.Expiry.UTC().Format(time.RFC3339))
	}
	return ""
}

// near reads a signature's time. Those wrap round, and are read as near now (RFC 4034 §3.1.5).
func near(now time.Time, field []byte) time.Time {
	ahead := int32(binary.BigEndian.Uint32(field) - uint32(now.Unix()))
	return time.Unix(now.Unix()+int64(ahead), 0).UTC()
}

// readSOA returns an empty set if the zone has no SOA.
func readSOA(tree keyspace.Tree, origin string) (Set, error) {
	key, err := Key(origin, dns.TypeSOA)
	if err != nil {
		return Set{}, err
	}
	value, _, err := tree.Get(key)
	if soa, ok := Parse(dns.TypeSOA, value); ok {
		return soa, nil
	}
	return Set{}, err
}

func noteTime(key string, t time.Time) keyspace.Edit {
	if t.IsZero() {
		return keyspace.Edit{Key: []byte(key), Delete: true}
	}
	return keyspace.Edit{Key: []byte(key), Value: binary.BigEndian.AppendUint64(nil, uint64(t.Unix()))}
}

func notedTime(tree keyspace.Tree, key string) (time.Time, error) {
	note, _, err := tree.Get([]byte(key))
	if len(note) != 8 {
		return time.Time{}, err
	}
	return time.Unix(int64(binary.BigEndian.Uint64(note)), 0).UTC(), nil
}
