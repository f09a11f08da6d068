package dnssec

import (
	"slices"
	"time"
)

// maxKeyTTL keeps rollovers short in a zone whose SOA has a long TTL.
const maxKeyTTL = 3600

// A State is all that a signer knows of a zone's keys. It is public.
type State struct {
	Format      int    `json:"format"`
	Algorithm   uint8  `json:"algorithm"` // in an algorithm rollover, the new one
	TTL         uint32 `json:"ttl"`       // of DNSKEY, CDS and CDNSKEY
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

	// Peers are keys that are published here, and that another provider signs with.
	Peers []Key `json:"peers,omitempty"`
	// Imported says that the zone was taken over from another signer, with its keys.
	Imported bool `json:"imported,omitempty"`
	Settings
}

// NewState makes the first keys of a zone.
func NewState(algorithm uint8, soaTTL uint32, secret Secret, now time.Time) (*State, error) {
	s := &State{Algorithm: algorithm, TTL: min(soaTTL, maxKeyTTL), SealedUnder: secret.Number}
	for _, role := range []Role{KSK, ZSK} {
		if _, err := s.addKey(role, Active, secret, now); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// Key returns the newest key of a role at a stage, or nil.
func (s *State) Key(role Role, stage Stage) *Key {
	for i, k := range slices.Backward(s.Keys) {
		if k.Role == role && k.Stage == stage {
			return &s.Keys[i]
		}
	}
	return nil
}

// keys returns all keys of a role at a stage.
func (s *State) keys(role Role, stage Stage) (found []*Key) {
	for i, k := range s.Keys {
		if k.Role == role && k.Stage == stage {
			found = append(found, &s.Keys[i])
		}
	}
	return found
}

// Listed returns the keys as a user thinks of them: a CSK stands once, while both its roles are at one stage.
func (s *State) Listed() (listed []Key) {
	for _, k := range s.Keys {
		if i := slices.IndexFunc(listed, func(other Key) bool {
			return other.Public == k.Public && other.Stage == k.Stage
		}); i >= 0 {
			listed[i].Role = CSK
		} else {
			listed = append(listed, k)
		}
	}
	return listed
}

func (s *State) hasTag(tag uint16) bool {
	return slices.ContainsFunc(slices.Concat(s.Keys, s.Peers), func(k Key) bool { return k.Tag == tag })
}

// combined reports whether the active ZSK is also a KSK.
func (s *State) combined() bool {
	zsk := s.Key(ZSK, Active)
	return slices.ContainsFunc(s.Keys, func(k Key) bool {
		return k.Role == KSK && k.Stage != Retired && k.Public == zsk.Public
	})
}

// longestTTL returns how long a cache may keep anything of the zone.
func (s *State) longestTTL() time.Duration {
	longest := s.TTL
	for _, k := range s.Keys {
		longest = max(longest, k.LongestTTL)
	}
	return cached(longest)
}

func (s *State) clone() *State {
	c := *s
	c.Keys = slices.Clone(s.Keys)
	c.Peers = slices.Clone(s.Peers)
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
