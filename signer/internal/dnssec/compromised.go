package dnssec

import (
	"slices"
	"time"
)

// maxStolenWait cuts short the waits that a thief may have set. It is the cap on TTLs in RFC 8767 §4.
const maxStolenWait = 7 * day

// RollCompromised starts to replace every key, since somebody else knows them, and may have written the state.
func (s *State) RollCompromised(step Step) error {
	s.distrust(step.Now)
	if !slices.ContainsFunc(s.keys(ZSK, Active), func(k *Key) bool { return k.Algorithm == s.Algorithm }) {
		return s.introduce(step)
	}
	for _, role := range s.roles() {
		if err := s.publishNew(role, step); err != nil {
			return err
		}
	}
	return nil
}

// distrust undoes all that would keep a key in the zone beyond its rollover. The new keys
// of a rollover that is under way are dropped, unless the parent may name them.
func (s *State) distrust(now time.Time) {
	s.Stay()
	for _, k := range s.keys(KSK, Offered) {
		k.enter(Active)
	}
	s.Keys = slices.DeleteFunc(s.Keys, func(k Key) bool {
		used := slices.Contains([]Stage{Active, Withdrawn, Replaced, Retired}, k.Stage)
		return !used || k.Role != KSK && k.Role != ZSK
	})
	for i := range s.Peers {
		if k := &s.Peers[i]; k.Stage != Retired {
			k.enter(Departing)
		}
	}
	s.TTL = min(s.TTL, uint32(maxStolenWait.Seconds()))
	for _, w := range s.waits() {
		if limit := now.Add(maxStolenWait); w.until.After(limit) {
			*w.until = limit
		}
	}
}
