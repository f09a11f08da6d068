package dnssec

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// This file starts rollovers, and advance.go takes their later steps.

// A Step is the occasion of a change to a state.
type Step struct {
	Secret Secret // seals new keys
	// Now starts a wait, and Earliest ends one. They differ as much as the clocks that were asked.
	Now, Earliest time.Time
	// Everywhere is when the change will have reached every server. Waits for caches count from then.
	Everywhere time.Time
}

// Roll starts to replace a key: a ZSK by pre-publication (RFC 6781 §4.1.1.1), a KSK by double
// signature (§4.1.2), and a CSK by both. A CSK whose ZSK role is rolled stays on as the KSK.
func (s *State) Roll(role Role, step Step) error {
	if role == KSK && s.combined() {
		role = CSK
	}
	if err := s.checkIdle(role); err != nil {
		return err
	}
	return s.publishNew(role, step)
}

// checkIdle says why a rollover cannot start now.
func (s *State) checkIdle(role Role) error {
	if s.Leaving {
		return errors.New("signing is being turned off: cancel that before replacing a key")
	}
	if err := s.checkOneAlgorithm(); err != nil {
		return err
	}
	for _, k := range s.Keys {
		if k.Stage != Active && (k.Role == role || role == CSK) {
			return fmt.Errorf("a rollover of the %s is under way: let it end first", strings.ToUpper(string(k.Role)))
		}
	}
	return nil
}

func (s *State) checkOneAlgorithm() error {
	if slices.ContainsFunc(s.Keys, func(k Key) bool { return k.Algorithm != s.Algorithm }) {
		return errors.New("a rollover of the algorithm is under way: let it end first")
	}
	return nil
}

func (s *State) publishNew(role Role, step Step) error {
	added, err := s.addKey(role, Published, step.Secret, step.Now)
	for i := range added {
		k := &added[i]
		if k.Role == ZSK && s.Shared() { // RFC 8901 §6.2
			k.enter(Offered)
		} else {
			k.Due = step.Everywhere.Add(seconds(s.TTL))
		}
	}
	return err
}

// roles returns those of the keys that would replace all the zone's, and keep its shape.
func (s *State) roles() []Role {
	if s.combined() {
		return []Role{CSK}
	}
	return []Role{KSK, ZSK}
}

// RollAlgorithm starts to replace all keys with ones of another algorithm. Signatures come
// before their key and go after it, as the strictest validators need (RFC 6781 §4.1.4).
func (s *State) RollAlgorithm(algorithm uint8, step Step) error {
	if err := s.checkIdle(CSK); err != nil {
		return err
	}
	if algorithm == s.Algorithm {
		return fmt.Errorf("it is signed with %s already: choose another algorithm", AlgorithmName(algorithm))
	}
	if s.Shared() {
		return errors.New("it publishes other providers' keys, and all must have one algorithm: " +
			"run `loko dnssec peer remove` first")
	}
	s.Algorithm = algorithm
	return s.introduce(step)
}

func (s *State) introduce(step Step) error {
	for _, role := range s.roles() {
		if _, err := s.addKey(role, Introduced, step.Secret, step.Now); err != nil {
			return err
		}
	}
	return nil
}

// NextZSKRoll returns when the schedule next starts a rollover, or zero if that is not known yet.
// There is none beside peers, who would have to be told of each key.
func (s *State) NextZSKRoll() time.Time {
	if s.ZSKLifetime == 0 || s.Shared() || s.checkIdle(ZSK) != nil {
		return time.Time{}
	}
	return s.Key(ZSK, Active).Made.Add(s.ZSKLifetime)
}

// WithholdCDS keeps a zone that is newly signed from asking its parent for a DS, until [State.CDSDue].
// With a DS, resolvers would reject the unsigned answers that they still hold.
func (s *State) WithholdCDS(now, everywhere time.Time) {
	s.Started = now
	s.Spread = everywhere
}

// CDSDue returns when caches have dropped the unsigned zone, or zero once CDS and CDNSKEY are published.
func (s *State) CDSDue() time.Time {
	if s.Spread.IsZero() {
		return time.Time{}
	}
	return s.Spread.Add(min(s.longestTTL(), minValidity))
}

func seconds(ttl uint32) time.Duration { return time.Duration(ttl) * time.Second }

// cached returns how long a signed RRset can be cached: never beyond its signature (RFC 4035 §5.3.3).
func cached(ttl uint32) time.Duration { return min(seconds(ttl), minValidity+jitter) }
