package dnssec

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

const (
	stateKey    = "sdnssec"
	stateFormat = 1
	// maxKeyTTL keeps rollovers short in a zone whose SOA has a long TTL.
	maxKeyTTL = 3600
)

// A State is all that a signer knows of a zone's keys. It is public.
type State struct {
	Format      int    `json:"format"`
	Algorithm   uint8  `json:"algorithm"`
	TTL         uint32 `json:"ttl"` // of DNSKEY, CDS and CDNSKEY
	Keys        []Key  `json:"keys"`
	SealedUnder uint64 `json:"sealed_under"` // the number of a [Secret]
	// Leaving says that the parent is asked to remove its DS. Once it has, as was
	// said at Confirmed, Ends is when the zone may go unsigned.
	Leaving   bool      `json:"leaving,omitempty"`
	Ends      time.Time `json:"ends,omitzero"`
	Confirmed time.Time `json:"confirmed,omitzero"`
	// Started is when signing began, and Spread when every server has the signed
	// zone. Both are set only while CDS and CDNSKEY are withheld.
	Started time.Time `json:"started,omitzero"`
	Spread  time.Time `json:"spread,omitzero"`
}

// NewState makes the first keys of a zone.
func NewState(algorithm uint8, soaTTL uint32, secret Secret, now time.Time) (*State, error) {
	s := &State{Format: stateFormat, Algorithm: algorithm, TTL: min(soaTTL, maxKeyTTL), SealedUnder: secret.Number}
	for _, role := range []Role{KSK, ZSK} {
		if err := s.addKey(Key{Role: role, Stage: Active, Made: now}, secret); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// NoteSpans returns the spans of this package's notes.
func NoteSpans() []keyspace.Span {
	return []keyspace.Span{keyspace.Key([]byte(stateKey)), rrset.ExpirySpan(), rrset.InceptionSpan()}
}

// Note returns a zone's encoded state, or nil if its owner does not sign it.
func Note(tree keyspace.Tree) ([]byte, error) {
	note, _, err := tree.Get([]byte(stateKey))
	return note, err
}

// ReadState is [Note], decoded.
func ReadState(tree keyspace.Tree) (*State, error) {
	note, err := Note(tree)
	if err != nil || note == nil {
		return nil, err
	}
	s := new(State)
	if err := json.Unmarshal(note, s); err != nil || !s.usable() {
		return nil, errors.New("the zone's DNSSEC state is in a format that this release cannot read: upgrade loko")
	}
	return s, nil
}

func (s *State) usable() bool {
	return s.Format == stateFormat && s.Key(KSK, Active) != nil && s.Key(ZSK, Active) != nil
}

// Edit returns the edit that stores the state.
func (s *State) Edit() (keyspace.Edit, error) {
	note, err := json.Marshal(s)
	return keyspace.Edit{Key: []byte(stateKey), Value: note}, err
}

// Key returns the key of a role at a stage, or nil.
func (s *State) Key(role Role, stage Stage) *Key {
	for i, k := range s.Keys {
		if k.Role == role && k.Stage == stage {
			return &s.Keys[i]
		}
	}
	return nil
}

func (s *State) hasTag(tag uint16) bool {
	return slices.ContainsFunc(s.Keys, func(k Key) bool { return k.Tag == tag })
}

func (s *State) clone() *State {
	c := *s
	c.Keys = slices.Clone(s.Keys)
	return &c
}

// Reseal moves the private keys from one secret to another.
func (s *State) Reseal(from, to Secret) error {
	for i := range s.Keys {
		private, err := s.Keys[i].unseal(from)
		if err != nil {
			return err
		}
		s.Keys[i].seal(private, to)
	}
	s.SealedUnder = to.Number
	return nil
}

// ForParent returns the KSK that the parent's DS should name.
func (s *State) ForParent() *Key { return cmp.Or(s.Key(KSK, Offered), s.Key(KSK, Active)) }

// keyRecords returns the edits that publish the keys, and what the parent should
// hold of them (RFC 7344).
func (s *State) keyRecords(origin string) ([]keyspace.Edit, error) {
	var keys []dns.RR
	for _, k := range s.Keys {
		keys = append(keys, s.dnskey(origin, k))
	}
	wanted := s.ForParent()
	dnskey := s.dnskey(origin, *wanted)
	ds := dnskey.ToDS(dns.SHA256)
	if ds == nil {
		return nil, fmt.Errorf("DNSSEC key %d is malformed", wanted.Tag)
	}
	if s.Leaving { // RFC 8078 §4
		dnskey, ds = &dns.DNSKEY{Hdr: dnskey.Hdr, Protocol: 3, PublicKey: "AA=="}, &dns.DS{Hdr: ds.Hdr, Digest: "00"}
	}
	var edits []keyspace.Edit
	for _, records := range [][]dns.RR{keys, {ds.ToCDS()}, {dnskey.ToCDNSKEY()}} {
		entry, err := rrset.Encode(records)
		if err != nil {
			return nil, err
		}
		if records[0].Header().Rrtype != dns.TypeDNSKEY && !s.CDSDue().IsZero() && !s.Leaving {
			edits = append(edits, keyspace.Edit{Key: entry.Key, Delete: true})
		} else {
			edits = append(edits, keyspace.Edit{Key: entry.Key, Value: entry.Value})
		}
	}
	return edits, nil
}
