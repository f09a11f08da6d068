package dnssec

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

// Advance takes the steps that need only time to have passed.
func (s *State) Advance(step Step) error {
	if !step.Earliest.Before(s.CDSDue()) {
		s.Started = time.Time{}
		s.Spread = time.Time{}
	}
	gone := func(k Key) bool { return k.Stage == Retired && !step.Earliest.Before(k.Due) }
	s.Keys = slices.DeleteFunc(s.Keys, gone)
	s.Peers = slices.DeleteFunc(s.Peers, gone)
	for i := range s.Keys {
		if k := &s.Keys[i]; k.due(step.Earliest) {
			s.advanceKey(k, step)
		}
	}
	s.withdrawOldAlgorithm(step)
	if roll := s.NextZSKRoll(); !roll.IsZero() && !step.Earliest.Before(roll) {
		return s.Roll(ZSK, step)
	}
	return nil
}

func (s *State) advanceKey(k *Key, step Step) {
	switch {
	case k.Stage == Introduced && k.Role == KSK:
		k.wait(Published, step.Now, step.Everywhere.Add(seconds(s.TTL)))
	case k.Stage == Introduced:
		k.enter(Active)
	case k.Stage == Published && k.Role == KSK:
		k.enter(Offered)
	case k.Stage == Published:
		for _, old := range s.keys(ZSK, Active) {
			if old.Algorithm == k.Algorithm {
				old.enter(Replaced)
			}
		}
		k.enter(Active)
	case k.Stage == Withdrawn:
		k.enter(Replaced)
	}
}

// withdrawOldAlgorithm unpublishes what is left of an algorithm, once its last KSK has gone.
func (s *State) withdrawOldAlgorithm(step Step) {
	old := func(k Key) bool { return k.Algorithm != s.Algorithm }
	if slices.ContainsFunc(s.Keys, func(k Key) bool { return old(k) && k.Role == KSK }) {
		return
	}
	s.Peers = slices.DeleteFunc(s.Peers, old)
	for _, k := range s.keys(ZSK, Active) {
		if old(*k) {
			k.wait(Withdrawn, step.Now, step.Everywhere.Add(seconds(s.TTL)))
		}
	}
}

// awaitsSigning reports whether a key's next step follows when all the zone has been signed again.
func (k Key) awaitsSigning() bool {
	return k.Stage == Replaced || k.Stage == Introduced && k.Due.IsZero()
}

// AwaitsSigning reports whether a rollover waits for [State.Resigned].
func (s *State) AwaitsSigning() bool { return slices.ContainsFunc(s.Keys, Key.awaitsSigning) }

// Resigned notes that all that [State.Stale] found under an earlier state has been signed again.
func (s *State) Resigned(earlier *State, step Step) {
	done := func(k Key) bool {
		return k.awaitsSigning() && slices.ContainsFunc(earlier.Keys, func(then Key) bool {
			return then.Tag == k.Tag && then.Role == k.Role && then.Stage == k.Stage
		})
	}
	s.Keys = slices.DeleteFunc(s.Keys, func(k Key) bool { return done(k) && k.Algorithm != s.Algorithm })
	for i := range s.Keys {
		switch k := &s.Keys[i]; {
		case !done(*k):
		case k.Stage == Replaced:
			k.wait(Retired, step.Now, step.Everywhere.Add(cached(k.LongestTTL)))
		default:
			k.wait(Introduced, step.Now, step.Everywhere.Add(s.longestTTL()))
		}
	}
}

// AwaitsParent reports whether the next step is [State.Confirm], for a change of the parent's DS.
func (s *State) AwaitsParent() bool {
	if s.Leaving {
		return s.Ends.IsZero()
	}
	return s.Key(KSK, Offered) != nil || s.hasPeerAt(Departing)
}

// AwaitsPeers reports whether the next step is [State.Confirm], for peers to publish a new ZSK.
func (s *State) AwaitsPeers() bool { return !s.Leaving && s.Key(ZSK, Offered) != nil }

// Confirm notes that the parent has done as the CDS asks, that peers publish the zone's
// keys, and that what either gave before will have left all caches after a TTL.
func (s *State) Confirm(step Step, ttl time.Duration) error {
	forgotten := step.Now.Add(ttl)
	if s.Leaving {
		s.Confirmed = step.Now
		s.Ends = forgotten
		return nil
	}
	if !s.AwaitsParent() && !s.AwaitsPeers() {
		return s.nothingToConfirm()
	}
	if offered := s.Key(KSK, Offered); offered != nil {
		for _, old := range s.keys(KSK, Active) {
			old.wait(Retired, step.Now, forgotten)
		}
		offered.enter(Active)
	}
	if offered := s.Key(ZSK, Offered); offered != nil {
		offered.wait(Published, step.Now, step.Everywhere.Add(max(ttl, seconds(s.TTL))))
	}
	s.retirePeers(Departing, step.Now, forgotten.Add(s.longestTTL()))
	return nil
}

func (s *State) nothingToConfirm() error {
	if published := s.Key(KSK, Published); published != nil {
		return fmt.Errorf("caches may lack the new KSK until %s: leave the parent's DS as it is until then",
			published.Due.Format(time.RFC3339))
	}
	if s.Key(KSK, Introduced) != nil {
		return errors.New("the new KSK is not published yet: leave the parent's DS as it is until the key is offered")
	}
	return errors.New("nothing waits for the parent: there is no new KSK, and signing is not being turned off")
}

// Stay cancels turning signing off.
func (s *State) Stay() {
	s.Leaving = false
	s.Confirmed = time.Time{}
	s.Ends = time.Time{}
}

// Ended reports whether the zone is due to go unsigned.
func (s *State) Ended(now time.Time) bool { return !s.Ends.IsZero() && !now.Before(s.Ends) }

// Next returns when there is next something to do, given the earliest expiry.
func (s *State) Next(expiry time.Time) time.Time {
	times := []time.Time{RenewalDue(expiry), s.Ends, s.CDSDue(), s.NextZSKRoll()}
	for _, k := range slices.Concat(s.Keys, s.Peers) {
		times = append(times, k.Due)
	}
	return slices.MinFunc(slices.DeleteFunc(times, time.Time.IsZero), time.Time.Compare)
}
