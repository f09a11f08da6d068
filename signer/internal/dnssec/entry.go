package dnssec

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

// A name is in the form that keys hold: it sorts in canonical order, and its
// ancestors are its prefixes.
type name []byte

// apexOf returns the name of a zone. The origin must be valid, as that of any zone
// with an SOA is.
func apexOf(origin string) name {
	key, err := rrset.Key(origin, dns.TypeSOA)
	if err != nil {
		return nil
	}
	return nameOf(key)
}

func nameOf(key []byte) name { return key[1 : len(key)-3] }

// TypeOf returns the record type in the key of an RRset or of its candidates.
func TypeOf(key []byte) uint16 { return binary.BigEndian.Uint16(key[len(key)-2:]) }

func (n name) key(class byte, rrtype uint16) []byte {
	return slices.Concat([]byte{class}, n, []byte{0, byte(rrtype >> 8), byte(rrtype)})
}

// ancestors yields the names above n, nearest first, as far as top.
func (n name) ancestors(top name) iter.Seq[name] {
	return func(yield func(name) bool) {
		for above := n; len(above) > len(top); {
			above = above[:1+bytes.LastIndexByte(above[:len(above)-1], 0)]
			if !yield(above) {
				return
			}
		}
	}
}

var recordClasses = []byte{rrset.ClassData, rrset.ClassNSEC3, rrset.ClassNSEC, rrset.ClassSteering}

// isRecords reports whether a key is that of an RRset or of its candidates.
func isRecords(key []byte) bool {
	return len(key) >= 4 && slices.Contains(recordClasses, key[0])
}

func byKey(a, b keyspace.Edit) int { return bytes.Compare(a.Key, b.Key) }

// sets returns the RRset of an entry, or those of its candidates.
func sets(key, value []byte) ([]rrset.Set, []rrset.Candidate, error) {
	if key[0] != rrset.ClassSteering {
		set, ok := rrset.Parse(TypeOf(key), value)
		if !ok {
			return nil, nil, fmt.Errorf("%w: value of %q", rrset.ErrMalformed, key)
		}
		return []rrset.Set{set}, nil, nil
	}
	candidates, ok := rrset.ParseSteering(TypeOf(key), value)
	if !ok {
		return nil, nil, fmt.Errorf("%w: candidates of %q", rrset.ErrMalformed, key)
	}
	all := make([]rrset.Set, len(candidates))
	for i, c := range candidates {
		all[i], _ = rrset.Parse(TypeOf(key), c.Value)
	}
	return all, candidates, nil
}

// rewrite returns an entry's value with each of its RRsets encoded anew.
func rewrite(key, value []byte, encode func(rrset.Set) ([]byte, error)) ([]byte, error) {
	all, candidates, err := sets(key, value)
	if err != nil {
		return nil, err
	}
	if key[0] != rrset.ClassSteering {
		return encode(all[0])
	}
	for i, set := range all {
		if candidates[i].Value, err = encode(set); err != nil {
			return nil, err
		}
	}
	return rrset.EncodeSteering(TypeOf(key), candidates)
}

func hasSignatures(key, value []byte) bool {
	all, _, _ := sets(key, value)
	return slices.ContainsFunc(all, func(s rrset.Set) bool { return len(s.Signatures) > 0 })
}

// Unsigned returns the value of an RRset, or of candidates, without signatures.
// Any other value is returned as it is.
func Unsigned(key, value []byte) []byte {
	if !isRecords(key) || !hasSignatures(key, value) {
		return value
	}
	// What has been parsed, and only shrinks, encodes again.
	value, _ = rewrite(key, value, func(s rrset.Set) ([]byte, error) { return s.Unsigned(), nil })
	return value
}

// owned reports whether an entry is the signer's to write. A ZONEMD digest is,
// because it covers the signatures, and so no digest made elsewhere can hold.
func owned(apex name, key []byte) bool {
	if !isRecords(key) {
		return false
	}
	rrtype := TypeOf(key)
	if rrtype == dns.TypeNSEC || rrtype == dns.TypeNSEC3 {
		return true
	}
	return slices.Contains(apexTypes, rrtype) && bytes.Equal(nameOf(key), apex)
}

var (
	keyTypes  = []uint16{dns.TypeDNSKEY, dns.TypeCDS, dns.TypeCDNSKEY}
	apexTypes = append([]uint16{dns.TypeNSEC3PARAM, dns.TypeZONEMD}, keyTypes...)
)

// signedByKSK reports whether an entry holds the zone's keys. A parent believes a CDS
// or CDNSKEY only from a key that it knows (RFC 7344 §4.1).
func signedByKSK(apex name, key []byte) bool {
	return key[0] == rrset.ClassData && slices.Contains(keyTypes, TypeOf(key)) && bytes.Equal(nameOf(key), apex)
}

// Owned reports whether signing makes the RRset with a key.
func Owned(origin string, key []byte) bool { return owned(apexOf(origin), key) }

// OwnedAtApex returns the keys of the RRsets that signing makes, besides its chains.
func OwnedAtApex(origin string) (keys [][]byte) {
	for _, rrtype := range apexTypes {
		keys = append(keys, apexOf(origin).key(rrset.ClassData, rrtype))
	}
	return keys
}

// CountOwned returns how many records of a zone's entries signing would replace.
func CountOwned(origin string, entries []keyspace.Entry) (n int) {
	apex := apexOf(origin)
	for _, e := range entries {
		set, _ := rrset.Parse(TypeOf(e.Key), e.Value)
		n += count(set.Signatures)
		if owned(apex, e.Key) {
			n += count(set.Records)
		}
	}
	return n
}

func count(l rrset.List) (n int) {
	for ; len(l) > 0; n++ {
		_, l = l.Next()
	}
	return n
}

// UserEdits splits edits into those that change the user's data, which it
// returns without signatures, and those to entries that signing makes.
func UserEdits(origin string, tree keyspace.Tree, edits []keyspace.Edit) (user, signers []keyspace.Edit, err error) {
	apex := apexOf(origin)
	for _, e := range edits {
		if owned(apex, e.Key) {
			signers = append(signers, e)
			continue
		}
		stored, exists, err := tree.Get(e.Key)
		if err != nil {
			return nil, nil, err
		}
		e.Value = Unsigned(e.Key, e.Value)
		if e.Delete || !exists || !bytes.Equal(e.Value, Unsigned(e.Key, stored)) {
			user = append(user, e)
		}
	}
	return user, signers, nil
}

// WholeSpans returns the spans of all that this package reads or writes.
func WholeSpans() []keyspace.Span { return append(recordSpans(), NoteSpans()...) }

func recordSpans() []keyspace.Span { return append(rrset.Spans(), rrset.SteeringSpan()) }

// Strip returns the edits that leave a zone unsigned, whoever signed it.
func Strip(origin string, tree keyspace.Tree) ([]keyspace.Edit, error) {
	apex := apexOf(origin)
	edits := []keyspace.Edit{
		{Key: []byte(stateKey), Delete: true}, DropStandby(),
		rrset.NoteExpiry(time.Time{}), rrset.NoteInception(time.Time{}),
	}
	err := scan(tree, recordSpans(), func(key, value []byte) {
		if owned(apex, key) {
			edits = append(edits, keyspace.Edit{Key: key, Delete: true})
		} else if hasSignatures(key, value) {
			edits = append(edits, keyspace.Edit{Key: key, Value: Unsigned(key, value)})
		}
	})
	slices.SortFunc(edits, byKey)
	return edits, err
}

// scan visits the RRsets and candidates in spans.
func scan(tree keyspace.Tree, spans []keyspace.Span, visit func(key, value []byte)) error {
	for _, span := range spans {
		entries, err := tree.Scan(span)
		if err != nil {
			return err
		}
		for key, value := range entries {
			if isRecords(key) {
				visit(key, value)
			}
		}
	}
	return nil
}
