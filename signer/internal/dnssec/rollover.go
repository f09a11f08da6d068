package dnssec

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// The methods here take the time by which the change that they lead to will
// have reached every server: every wait for caches counts from then.

// Roll starts to replace a key: a ZSK by pre-publication (RFC 6781 §4.1.1.1), a
// KSK by double signature (§4.1.2).
func (s *State) Roll(role Role, secret Secret, now, everywhere time.Time) error {
	if s.Leaving {
		return errors.New("signing is being turned off: cancel that before replacing a key")
	}
	if slices.ContainsFunc(s.Keys, func(k Key) bool { return k.Role == role && k.Stage != Active }) {
		return fmt.Errorf("a rollover of the %s is under way: let it end first", strings.ToUpper(string(role)))
	}
	return s.addKey(Key{Role: role, Stage: Published, Made: now, Due: everywhere.Add(seconds(s.TTL))}, secret)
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
	longest := s.TTL
	for _, k := range s.Keys {
		longest = max(longest, k.LongestTTL)
	}
	return s.Spread.Add(min(seconds(longest), minValidity))
}

// Advance takes the steps that need only time to have passed.
func (s *State) Advance(now time.Time) {
	if !now.Before(s.CDSDue()) {
		s.Started = time.Time{}
		s.Spread = time.Time{}
	}
	due := func(k Key) bool { return !now.Before(k.Due) }
	s.Keys = slices.DeleteFunc(s.Keys, func(k Key) bool { return k.Stage == Retired && due(k) })
	if k := s.Key(KSK, Published); k != nil && due(*k) {
		k.Stage, k.Due = Offered, time.Time{}
	}
	if k := s.Key(ZSK, Published); k != nil && due(*k) {
		s.Key(ZSK, Active).Stage = Replaced
		k.Stage, k.Due = Active, time.Time{}
	}
}

// Retire notes that the zone holds no more signatures by the replaced ZSK with a tag.
func (s *State) Retire(tag uint16, now, everywhere time.Time) {
	if k := s.Key(ZSK, Replaced); k != nil && k.Tag == tag {
		// No cache keeps a signature beyond its expiry (RFC 4035 §5.3.3).
		k.Stage, k.Due = Retired, everywhere.Add(min(seconds(k.LongestTTL), minValidity+jitter))
		k.Retired = now
	}
}

// Confirm notes that the parent has done as the CDS asks, and that its earlier
// DS will have left all caches by a time.
func (s *State) Confirm(now, forgotten time.Time) error {
	switch offered, published := s.Key(KSK, Offered), s.Key(KSK, Published); {
	case s.Leaving:
		s.Confirmed = now
		s.Ends = forgotten
	case offered != nil:
		old := s.Key(KSK, Active)
		old.Stage, old.Due, offered.Stage = Retired, forgotten, Active
		old.Retired = now
	case published != nil:
		return fmt.Errorf("caches may lack the new KSK until %s: leave the parent's DS as it is until then",
			published.Due.Format(time.RFC3339))
	default:
		return errors.New("nothing waits for the parent: there is no new KSK, and signing is not being turned off")
	}
	return nil
}

// Ended reports whether the zone is due to go unsigned.
func (s *State) Ended(now time.Time) bool { return !s.Ends.IsZero() && !now.Before(s.Ends) }

// Next returns when there is next something to do, given the earliest expiry.
func (s *State) Next(expiry time.Time) time.Time {
	times := []time.Time{RenewalDue(expiry), s.Ends, s.CDSDue()}
	for _, k := range s.Keys {
		times = append(times, k.Due)
	}
	return slices.MinFunc(slices.DeleteFunc(times, time.Time.IsZero), time.Time.Compare)
}

func seconds(ttl uint32) time.Duration { return time.Duration(ttl) * time.Second }
