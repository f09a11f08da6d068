package signer

import "time"

// SetClock replaces the clock of DNSSEC.
func (s *Signer) SetClock(now func() time.Time) { s.now = now }
