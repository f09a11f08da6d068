package dnssec

import "time"

// A wait is a timer in a state: when it was set, and when it ends. Either may be zero.
type wait struct{ since, until *time.Time }

func (s *State) waits() []wait {
	waits := []wait{{&s.Confirmed, &s.Ends}, {&s.Started, &s.Spread}}
	for _, keys := range [][]Key{s.Keys, s.Peers} {
		for i := range keys {
			k := &keys[i]
			if k.Stage == Published && k.Since.IsZero() {
				waits = append(waits, wait{&k.Made, &k.Due})
			} else {
				waits = append(waits, wait{&k.Made, new(time.Time)}, wait{&k.Since, &k.Due})
			}
		}
	}
	return waits
}

func (w wait) setAhead(now time.Time) bool { return w.since.After(now.Add(ClockTolerance)) }

// HasWaitAhead reports whether a clock that was ahead has set a timer.
func (s *State) HasWaitAhead(now time.Time) bool {
	for _, w := range s.waits() {
		if w.setAhead(now) {
			return true
		}
	}
	return false
}

// RestartWaits has each such timer run from now, in full, since nothing says how much of it has passed.
func (s *State) RestartWaits(now time.Time) {
	for _, w := range s.waits() {
		if !w.setAhead(now) {
			continue
		}
		if !w.until.IsZero() {
			*w.until = now.Add(w.until.Sub(*w.since))
		}
		*w.since = now
	}
}
