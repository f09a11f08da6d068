package flatten

import (
	"slices"
	"time"
)

const (
	// Bounds on the TTL that is published, and on the time between lookups.
	minTTL = time.Second
	maxTTL = time.Hour

	// A cache counts a TTL down, so the target's own is taken to be the greatest of the last ttlSamples.
	ttlSamples = 8
	// A published TTL stands unless it is off by half, and by more than ttlSlack seconds.
	ttlSlack = 30

	// A signer that has had to correct the zone, though its resolver said nothing new,
	// waits before it does so again: another signer's resolver may see other addresses.
	firstPatience = 10 * time.Minute
	maxPatience   = 24 * time.Hour
)

// A family decides when to publish the A or the AAAA records of one ALIAS.
type family struct {
	limit uint32 // the ALIAS's own TTL

	seen []uint32 // the latest TTLs
	// agreed is the last answer that the zone was known to have, or nil.
	agreed   *answer
	patience time.Duration
	quiet    time.Time // until which the zone is not corrected
}

// observe notes an answer, and returns it with its TTL within bounds.
func (f *family) observe(a answer) answer {
	a.ttl = max(min(a.ttl, f.limit, uint32(maxTTL/time.Second)), min(f.limit, uint32(minTTL/time.Second)))
	f.seen = append(f.seen[max(len(f.seen)-ttlSamples+1, 0):], a.ttl)
	return a
}

// wants reports whether to replace what the zone has with the answer that was last observed.
func (f *family) wants(a, stored answer, now time.Time) bool {
	same := slices.Equal(a.addresses, stored.addresses)
	if same && (len(a.addresses) == 0 || f.accepts(stored.ttl)) {
		return false
	}
	return f.isNews(a) || len(stored.addresses) == 0 || !now.Before(f.quiet)
}

func (f *family) accepts(ttl uint32) bool {
	actual := slices.Max(f.seen)
	tooLow := actual > 2*ttl && actual > ttl+ttlSlack && actual == f.seen[len(f.seen)-1]
	tooHigh := ttl > 2*actual && ttl > actual+ttlSlack && len(f.seen) == ttlSamples
	return ttl <= f.limit && !tooLow && !tooHigh
}

func (f *family) isNews(a answer) bool {
	return f.agreed == nil || !slices.Equal(a.addresses, f.agreed.addresses)
}

// done notes that an answer has been dealt with, by writing it or not.
func (f *family) done(a answer, written bool, now time.Time) {
	if written && !f.isNews(a) {
		f.patience = min(max(2*f.patience, firstPatience), maxPatience)
		f.quiet = now.Add(f.patience)
	}
	f.agreed = &a
}
