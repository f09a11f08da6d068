package dnssec

import (
	"bytes"
	"crypto"
	"fmt"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

// A Zone is a state with its private keys open. It never changes, and is safe
// for concurrent use.
type Zone struct {
	origin     string
	apex       name
	state      *State
	note       keyspace.Edit
	ksks, zsks []openKey // those that sign
	validFrom  time.Time // see [Zone.ValidFrom]
}

type openKey struct {
	tag       uint16
	algorithm uint8
	private   crypto.Signer
}

// Open unseals the keys of a zone, whose origin is absolute and in lower case.
func Open(origin string, s *State, secret Secret) (_ *Zone, err error) {
	z := &Zone{origin: origin, apex: apexOf(origin), state: s.clone()}
	for _, k := range s.Keys {
		private, err := k.signer(secret)
		if err != nil {
			return nil, err
		}
		if k.DNSKEY(origin, s.TTL).KeyTag() != k.Tag {
			return nil, fmt.Errorf("DNSSEC key %d does not match its tag, "+
				"so no resolver would accept its signatures: "+
				"roll back the change that altered the zone's DNSSEC state", k.Tag)
		}
		if open := (openKey{k.Tag, k.Algorithm, private}); k.Role == KSK {
			z.ksks = append(z.ksks, open)
		} else if k.signsData() {
			z.zsks = append(z.zsks, open)
		}
	}
	z.note, err = s.Edit()
	return z, err
}

// Is reports whether the zone was opened from the state that a note holds.
func (z *Zone) Is(note []byte) bool { return bytes.Equal(z.note.Value, note) }

// ValidFrom returns a zone whose signatures are also valid by a clock that is behind, and shows t.
func (z *Zone) ValidFrom(t time.Time) *Zone {
	backdated := *z
	backdated.validFrom = t
	return &backdated
}

func (z *Zone) earliest(now time.Time) time.Time {
	if !z.validFrom.IsZero() && z.validFrom.Before(now) {
		return z.validFrom
	}
	return now
}

// Sign returns edits with their signatures and all else that must follow from
// them, in key order. They are as [UserEdits] returns them, and have keys that
// differ. The signed entries with the keys in renew are signed again.
//
// If the tree holds another state, this one is stored and its keys published.
// If it holds none, the whole zone is signed, and any other signer's work removed.
func (z *Zone) Sign(tree keyspace.Tree, edits []keyspace.Edit, renew [][]byte, now time.Time) ([]keyspace.Edit, error) {
	note, err := Note(tree)
	if err != nil {
		return nil, err
	}
	var cleared []keyspace.Edit
	if note == nil {
		if cleared, err = Strip(z.origin, tree); err != nil {
			return nil, err
		}
		if tree, err = tree.Apply(cleared); err != nil {
			return nil, err
		}
	}
	p, err := z.newPass(tree, note, edits)
	if err != nil {
		return nil, err
	}
	if err := p.run(); err != nil {
		return nil, err
	}
	if err := p.renew(renew); err != nil {
		return nil, err
	}
	before, err := rrset.ReadValidity(tree, z.origin, now)
	if err != nil {
		return nil, err
	}
	longestTTL, err := z.signAll(p.toSign, now)
	if err != nil {
		return nil, err
	}
	notes, err := z.notes(longestTTL, before, now)
	if err != nil {
		return nil, err
	}
	signed := overlay(cleared, slices.Concat(p.plain, p.toSign, notes))
	if z.state.ZONEMD {
		err = z.signDigest(tree, signed, now)
	}
	return signed, err
}

// newPass adds to edits what the state calls for, in a tree that holds a note.
func (z *Zone) newPass(tree keyspace.Tree, note []byte, edits []keyspace.Edit) (*pass, error) {
	p := &pass{apex: z.apex, denial: z.state.Denial, tree: tree, whole: note == nil}
	if !z.Is(note) {
		apex, err := z.state.apexEdits(z.origin)
		if err != nil {
			return nil, err
		}
		edits = slices.Concat(edits, apex, []keyspace.Edit{z.note})
		stored, err := ReadState(tree)
		if err != nil {
			return nil, err
		}
		p.whole = stored == nil || stored.Denial != p.denial
	}
	p.edits = overlay(nil, edits)
	if !z.state.ZONEMD {
		return p, nil
	}
	for _, span := range rrset.Spans() { // so that nothing is signed in vain
		if _, err := tree.Scan(span); err != nil {
			return nil, err
		}
	}
	soa, err := p.soa()
	if err != nil {
		return nil, err
	}
	placeholder, err := z.digestRecord(soa, make([]byte, digestSize))
	p.edits = overlay(p.edits, []keyspace.Edit{placeholder})
	return p, err
}

// notes returns the edits that new signatures call for, which is seldom any.
func (z *Zone) notes(longestTTL uint32, before rrset.Validity, now time.Time) (edits []keyspace.Edit, err error) {
	if before.Premature(z.earliest(now)) {
		edits = append(edits, rrset.NoteInception(before.Inception))
	}
	if soonest := now.Add(minValidity); before.Expiry.IsZero() || soonest.Before(before.Expiry) {
		edits = append(edits, rrset.NoteExpiry(soonest))
	}
	outgrown := func(k Key) bool { return k.signsData() && k.LongestTTL < longestTTL }
	if !slices.ContainsFunc(z.state.Keys, outgrown) {
		return edits, nil
	}
	state := z.state.clone()
	for i, k := range state.Keys {
		if outgrown(k) {
			state.Keys[i].LongestTTL = longestTTL
		}
	}
	note, err := state.Edit()
	return append(edits, note), err
}

// overlay returns edits in key order, with only the last for each key.
func overlay(under, over []keyspace.Edit) []keyspace.Edit {
	all := slices.Concat(under, over)
	slices.SortStableFunc(all, byKey)
	kept := all[:0]
	for i, e := range all {
		if i+1 == len(all) || !bytes.Equal(e.Key, all[i+1].Key) {
			kept = append(kept, e)
		}
	}
	return kept
}
