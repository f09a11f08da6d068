package signer

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/dnssec"
)

// A zoneEdit is a wanted change to a zone's records or steering. Every such
// change passes through [Signer.finish], which adds what must follow from it.
type zoneEdit struct {
	origin string
	tree   keyspace.Tree   // holds at least the SOA and what the edits touch
	edits  []keyspace.Edit // each changes its RRset; in key order
	whole  bool            // they come from a file, which brings its own signatures
	start  *Algorithm      // if set, DNSSEC signing is to be turned on
	head   keyspace.Head   // of the tree; needed with start
	// followed lets the edits drop signatures that were made elsewhere.
	followed bool
	// removed is the directory's note of the zone's last serial, while it is not served.
	removed serial.Mark
}

// A finishedEdit is a zoneEdit that is ready to commit.
type finishedEdit struct {
	edits    []keyspace.Edit
	diff     Diff
	serial   uint32
	warnings []string
	signing  signing
}

func (f finishedEdit) describe(r Result) Result {
	r.Serial, r.Diff, r.Warnings = f.serial, f.diff, append(r.Warnings, f.warnings...)
	r.StartsSigning = f.signing == signingStarts
	return r
}

// finish advances the serial and, if the owner signs the zone, signs what the
// edit touches. For that it may need more of a partial tree, and then returns an
// error on which [Signer.commit] reads that and runs its editor again.
func (s *Signer) finish(t target, z zoneEdit) (finishedEdit, error) {
	f, err := z.plan()
	if err == nil && f.signing != signingOff && len(f.edits) > 0 {
		f.edits, err = s.sign(t, z, f)
	}
	if errors.Is(err, keyspace.ErrPruned) {
		return finishedEdit{}, z.needsMore(err)
	}
	return f, err
}

// plan is all of [Signer.finish] that needs no key.
func (z zoneEdit) plan() (finishedEdit, error) {
	f, err := z.advance()
	if err != nil {
		return finishedEdit{}, err
	}
	last, err := z.lastRemoved()
	if err != nil || !last.Set || serial.After(f.serial, last.Serial) {
		return f, err
	}
	return z.resume(f, last.Serial)
}

// advance checks the edits, and gives them a serial after the stored one.
func (z zoneEdit) advance() (finishedEdit, error) {
	key, err := rrset.Key(z.origin, dns.TypeSOA)
	if err != nil {
		return finishedEdit{}, err
	}
	stored, exists, err := z.tree.Get(key)
	if err != nil {
		return finishedEdit{}, err
	}
	old, _ := parseSOA(stored)
	f, err := z.userEdits(old.signed)
	if err != nil {
		return finishedEdit{}, err
	}
	if f.signing != signingOff {
		stored = dnssec.Unsigned(key, stored)
	}
	value := stored
	at, edited := findEdit(f.edits, key)
	if edited {
		value = f.edits[at].Value
	}
	wanted, ok := parseSOA(value)
	if !ok {
		return finishedEdit{}, fmt.Errorf("zone %s has no SOA record: apply its zone file first", z.origin)
	}
	f.serial, f.diff = wanted.serial, Diff{z.tree, f.edits, f.signing != signingOff}
	if !exists || len(f.edits) == 0 && f.signing != signingStarts {
		return f, nil
	}
	if f.signing == signingOff && z.followed && old.signed && !wanted.signed {
		f.warnings = append(f.warnings, fmt.Sprintf("zone %s is no longer signed, as its primary's is not: validating resolvers will reject it while its parent has a DS record", z.origin))
	} else if f.signing == signingOff {
		if err := z.checkSignatures(old, wanted); err != nil {
			return finishedEdit{}, err
		}
	}
	if serial.After(wanted.serial, old.serial) {
		return f, nil
	}

	// The serial is ours to advance, which the diff does not count as an edit.
	f.serial = serial.Next(old.serial)
	soa := keyspace.Edit{Key: key, Value: withSerial(value, f.serial)}
	if edited && !bytes.Equal(withSerial(value, old.serial), stored) {
		f.edits[at] = soa
		return f, nil
	}
	if edited {
		f.edits = slices.Delete(f.edits, at, at+1)
	}
	if f.diff.edits = f.edits; len(f.edits) == 0 && f.signing != signingStarts {
		f.serial = old.serial
		return f, nil
	}
	f.edits = append(f.edits, soa)
	return f, nil
}

func findEdit(edits []keyspace.Edit, key []byte) (int, bool) {
	return slices.BinarySearchFunc(edits, key, func(e keyspace.Edit, key []byte) int { return bytes.Compare(e.Key, key) })
}

// checkSignatures refuses to break or drop signatures that were made elsewhere.
func (z zoneEdit) checkSignatures(old, wanted soaRecord) error {
	if z.whole {
		if old.signed && !wanted.signed {
			return fmt.Errorf("%w: %s is signed and these records are not, so validating resolvers would reject it while its parent has a DS record: sign them, or turn signing off first",
				ErrPresigned, z.origin)
		}
		if wanted.signed && !serial.After(wanted.serial, old.serial) {
			return fmt.Errorf("%w: the file for %s has serial %d, which does not follow the served %d, and raising it here would break its signature: raise it, sign the file again and apply that",
				ErrPresigned, z.origin, wanted.serial, old.serial)
		}
		return nil
	}
	if old.signed || wanted.signed {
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
func withSerial(value []byte, number uint32) []byte {
	value = bytes.Clone(value)
	soa, _ := parseSOA(value)
	binary.BigEndian.PutUint32(soa.field, number)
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
