package signer

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/rrset"
	"github.com/loko-dns/loko/keyspace"
)

// A zoneEdit is a wanted change to a zone's records. Every such change passes
// through finish, which adds what must follow from it.
type zoneEdit struct {
	origin string
	tree   keyspace.Tree   // holds at least the SOA and what the edits touch
	edits  []keyspace.Edit // each changes its RRset; in key order
	whole  bool            // they come from a file, which brings its own signatures
}

// A finishedEdit is a zoneEdit that is ready to sign.
type finishedEdit struct {
	edits    []keyspace.Edit
	diff     Diff
	serial   uint32
	warnings []string
}

func (f finishedEdit) describe(r Result) Result {
	r.Serial, r.Diff, r.Warnings = f.serial, f.diff, append(r.Warnings, f.warnings...)
	return r
}

// finish advances the serial, and refuses to break signatures.
func (z zoneEdit) finish() (finishedEdit, error) {
	key, err := rrset.Key(z.origin, dns.TypeSOA)
	if err != nil {
		return finishedEdit{}, err
	}
	stored, exists, err := z.tree.Get(key)
	if err != nil {
		return finishedEdit{}, err
	}
	edits, value := z.edits, stored
	at, edited := slices.BinarySearchFunc(edits, key, func(e keyspace.Edit, key []byte) int { return bytes.Compare(e.Key, key) })
	if edited {
		value = edits[at].Value
	}
	old, _ := parseSOA(stored)
	wanted, ok := parseSOA(value)
	if !ok {
		return finishedEdit{}, fmt.Errorf("zone %s has no SOA record: apply its zone file first", z.origin)
	}
	f := finishedEdit{edits: edits, diff: Diff{z.tree, edits}, serial: wanted.serial}
	if !exists || len(edits) == 0 {
		return f, nil
	}
	if err := z.checkSignatures(old, wanted); err != nil {
		return finishedEdit{}, err
	}
	if old.signed && !wanted.signed {
		f.warnings = append(f.warnings, fmt.Sprintf("zone %s was signed and this file is not: validating resolvers will reject it while its parent has a DS record", z.origin))
	}
	if after(wanted.serial, old.serial) {
		return f, nil
	}

	// The serial is ours to advance, which the diff does not count as an edit.
	f.serial = old.serial + 1
	soa := keyspace.Edit{Key: key, Value: withSerial(value, f.serial)}
	if edited && !bytes.Equal(withSerial(value, old.serial), stored) {
		edits[at] = soa
		return f, nil
	}
	if edited {
		edits = slices.Delete(edits, at, at+1)
	}
	if len(edits) == 0 {
		return finishedEdit{serial: old.serial}, nil
	}
	f.edits, f.diff = edits, Diff{z.tree, edits}
	f.edits = append(f.edits, soa)
	return f, nil
}

func (z zoneEdit) checkSignatures(old, wanted soaRecord) error {
	if z.whole {
		if wanted.signed && !after(wanted.serial, old.serial) {
			return fmt.Errorf("%w: the file for %s has serial %d, which does not follow the served %d, and raising it here would break its signature: raise it, sign the file again and apply that",
				ErrPresigned, z.origin, wanted.serial, old.serial)
		}
		return nil
	}
	if old.signed {
		return z.presigned()
	}
	for _, e := range z.edits {
		stored, _, err := z.tree.Get(e.Key)
		if err != nil {
			return err
		}
		if set, _ := rrset.Parse(typeOf(e.Key), stored); len(set.Signatures) > 0 {
			return z.presigned()
		}
	}
	return nil
}

func (z zoneEdit) presigned() error {
	return fmt.Errorf("%w: this edit would break the DNSSEC signatures of %s: edit its zone file, sign that again and apply it", ErrPresigned, z.origin)
}

func typeOf(key []byte) uint16 { return binary.BigEndian.Uint16(key[len(key)-2:]) }

// after reports whether serial a is greater than b (RFC 1982 §3.2).
func after(a, b uint32) bool { return int32(a-b) > 0 }

type soaRecord struct {
	serial uint32
	signed bool
	field  []byte // the serial, within the parsed value
}

func parseSOA(value []byte) (soaRecord, bool) {
	set, ok := rrset.Parse(dns.TypeSOA, value)
	if !ok {
		return soaRecord{}, false
	}
	const numbers = 5 * 4 // the serial and four timers end the RDATA
	rdata, _ := set.Records.Next()
	field := rdata[len(rdata)-numbers:]
	return soaRecord{binary.BigEndian.Uint32(field), len(set.Signatures) > 0, field}, true
}

// withSerial returns a copy of a valid SOA value with another serial.
func withSerial(value []byte, serial uint32) []byte {
	value = bytes.Clone(value)
	soa, _ := parseSOA(value)
	binary.BigEndian.PutUint32(soa.field, serial)
	return value
}

// replace returns, in key order, the fewest edits that leave the spans holding
// just the entries. Spans and entries must both be in key order.
func replace(tree keyspace.Tree, spans []keyspace.Span, entries []keyspace.Entry) ([]keyspace.Edit, error) {
	var edits []keyspace.Edit
	put := func() {
		edits = append(edits, keyspace.Edit{Key: entries[0].Key, Value: entries[0].Value})
		entries = entries[1:]
	}
	for _, span := range spans {
		stored, err := tree.Scan(span)
		if err != nil {
			return nil, err
		}
		for key, value := range stored {
			for len(entries) > 0 && bytes.Compare(entries[0].Key, key) < 0 {
				put()
			}
			switch {
			case len(entries) == 0 || !bytes.Equal(entries[0].Key, key):
				edits = append(edits, keyspace.Edit{Key: key, Delete: true})
			case bytes.Equal(entries[0].Value, value):
				entries = entries[1:]
			default:
				put()
			}
		}
	}
	edits = slices.Grow(edits, len(entries)+2) // an SOA and a note may follow
	for len(entries) > 0 {
		put()
	}
	return edits, nil
}
