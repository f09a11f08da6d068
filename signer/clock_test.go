package signer

import (
	"time"

	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// SetClock replaces the clock of DNSSEC.
func (s *Signer) SetClock(now func() time.Time) {
	*s = *assemble(s.keys, s.client, s.committer, &zoneedit.Finisher{Now: now})
}
