package dnssec

import (
	"cmp"
	"encoding/json"
	"errors"
	"slices"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

const stateKey = "sdnssec"

// A state is stored in the first format if it fits, so that earlier releases can go on
// signing the zone. They refuse the second, in place of dropping what they do not know.
const (
	basicFormat = 1
	fullFormat  = 2
)

var errFormat = errors.New("the zone's DNSSEC state is in a format that this release cannot read: upgrade loko")

// NoteSpans returns the spans of this package's notes.
func NoteSpans() []keyspace.Span {
	return []keyspace.Span{keyspace.Prefix([]byte(stateKey)), rrset.ExpirySpan(), rrset.InceptionSpan()}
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
	return decodeState(note)
}

func decodeState(note []byte) (*State, error) {
	s := new(State)
	if err := json.Unmarshal(note, s); err != nil || !s.usable() {
		return nil, errFormat
	}
	for _, keys := range [][]Key{s.Keys, s.Peers} {
		for i := range keys {
			k := &keys[i]
			k.Algorithm = cmp.Or(k.Algorithm, s.Algorithm)
			k.Flags = cmp.Or(k.Flags, k.Role.flags())
		}
	}
	return s, nil
}

func (s *State) usable() bool {
	known := s.Format == basicFormat || s.Format == fullFormat
	return known && s.Key(KSK, Active) != nil && s.Key(ZSK, Active) != nil && s.Denial.valid()
}

// Edit returns the edit that stores the state.
func (s *State) Edit() (keyspace.Edit, error) {
	note, err := s.encode()
	return keyspace.Edit{Key: []byte(stateKey), Value: note}, err
}

func (s *State) encode() ([]byte, error) {
	stored := s.clone()
	for _, keys := range [][]Key{stored.Keys, stored.Peers} {
		for i := range keys {
			k := &keys[i]
			if k.Algorithm == s.Algorithm {
				k.Algorithm = 0
			}
			if k.Flags == k.Role.flags() {
				k.Flags = 0
			}
		}
	}
	stored.Format = fullFormat
	if stored.fitsBasicFormat() {
		stored.Format = basicFormat
	}
	return json.Marshal(stored)
}

// fitsBasicFormat is for a state as it is stored.
func (s *State) fitsBasicFormat() bool {
	if len(s.Peers) > 0 || s.Imported || s.Settings != (Settings{}) || !slices.Contains(basicAlgorithms, s.Algorithm) {
		return false
	}
	keysOfRole := map[Role]int{}
	for _, k := range s.Keys {
		keysOfRole[k.Role]++
		if k.Algorithm != 0 || k.Flags != 0 || k.Role == ZSK && k.Stage == Offered {
			return false
		}
	}
	return keysOfRole[KSK] <= 2 && keysOfRole[ZSK] <= 2 && len(s.keys(KSK, Active)) == 1
}
