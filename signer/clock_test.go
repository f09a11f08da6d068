package signer

import (
	"context"
	"time"

	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// SetClock replaces the clock of DNSSEC.
func (s *Signer) SetClock(now func() time.Time) {
	*s = *assemble(s.keys, s.client, s.committer, &zoneedit.Finisher{Now: now})
}

// SetClocks is SetClock for a signer that also asks the root for the time.
func (s *Signer) SetClocks(now func() time.Time, root func(context.Context) (time.Time, error)) {
	*s = *assemble(s.keys, s.client, s.committer, &zoneedit.Finisher{Now: now, RootNow: root})
}
