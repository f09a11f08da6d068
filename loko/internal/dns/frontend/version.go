package frontend

import (
	"time"

	"github.com/loko-dns/loko/internal/dns/authority"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
)

// A zoneVersion is a copy of a zone, ready to answer. It is immutable.
type zoneVersion struct {
	Copy
	index  *authority.Zone // nil if no copy is held, or it is withheld
	policy keyspace.Policy
	rules  []rule
	// withheld says that the copy is private, and the zone in no view.
	withheld bool
}

// RefusalAge is how old a private copy may be that refuses queries without a read.
const RefusalAge = time.Second

// withholds reports whether the owner has ruled out DNS for a state. A zone in a view
// is always private, which keeps it from all but the view's clients.
func withholds(in view.Name, s *keyspace.State) bool {
	if s == nil || in != view.Public {
		return false
	}
	policy, _ := s.Policy()
	return policy.Access == keyspace.AccessPrivate
}

// refuses reports whether v is private, and recent enough to say so without a read.
func (v *zoneVersion) refuses(lease leaseSnapshot) bool {
	return v.withheld && v.within(RefusalAge, lease)
}

func (z *zone) newVersion(previous *zoneVersion, c Copy) *zoneVersion {
	if withholds(z.set.view, c.State) {
		return &zoneVersion{Copy: c, withheld: true}
	}
	index := z.index(previous, c.State)
	if index == nil {
		return &zoneVersion{}
	}
	v := withPolicy(previous, c)
	v.index = index
	return v
}

// withPolicy returns the version of a copy that may be served, but for its index.
func withPolicy(previous *zoneVersion, c Copy) *zoneVersion {
	policy, err := c.State.Policy()
	if err != nil {
		// Not knowing what the owner allows, allow the least.
		policy = keyspace.Policy{Level: keyspace.Level{Kind: keyspace.Linearizable}, CutOff: keyspace.CutOffFail}
	}
	if c.Confirmed.IsZero() {
		c.Confirmed = c.State.Head().Time
	}
	if policy == previous.policy {
		return &zoneVersion{Copy: c, policy: policy, rules: previous.rules}
	}
	return &zoneVersion{Copy: c, policy: policy, rules: compileRules(policy)}
}

// A leaseSnapshot is the lease and the clock once a batch of queries had arrived.
type leaseSnapshot struct{ expires, now time.Duration }

// snapshotLease must be called before any version is loaded: a lease vouches only for
// copies that were published before it was granted, or later ones.
func (f *Frontend) snapshotLease() leaseSnapshot {
	expires := f.source.Lease()
	return leaseSnapshot{expires, f.source.Now()}
}

func (lease leaseSnapshot) valid() bool { return lease.now < lease.expires }

// current reports whether a level lets v answer without a read.
func (v *zoneVersion) current(level keyspace.Level, lease leaseSnapshot) bool {
	return v.index != nil && v.meets(level, lease)
}

// meets reports whether the copy is as recent as a level demands.
func (v *zoneVersion) meets(level keyspace.Level, lease leaseSnapshot) bool {
	switch level.Kind {
	case keyspace.Local:
		return true
	case keyspace.Fresh:
		return v.Subscribed && lease.valid()
	case keyspace.Bounded:
		counted := v.policy.MaxMissed == 0 || (v.Subscribed || v.Trailing) && lease.valid()
		return counted && v.within(level.Bound-level.Bound/100, lease) // the clock may run 1% slow
	default:
		return false
	}
}

// within reports whether v is known to have held every acknowledged update
// less than age ago.
func (v *zoneVersion) within(age time.Duration, lease leaseSnapshot) bool {
	asOf := v.asOf(lease)
	return asOf != 0 && lease.now-asOf < age
}

func (v *zoneVersion) asOf(lease leaseSnapshot) time.Duration {
	if v.Subscribed {
		return max(v.AsOf, lease.expires)
	}
	return v.AsOf
}

// servesStale reports whether v may answer although it cannot be confirmed.
func (v *zoneVersion) servesStale(lease leaseSnapshot) bool {
	if v.index == nil || v.policy.CutOff != keyspace.CutOffStale {
		return false
	}
	return v.age(lease) < v.index.Expiry()
}

// age returns how long ago v was last confirmed, by whichever clock says less.
func (v *zoneVersion) age(lease leaseSnapshot) time.Duration {
	age := time.Since(v.Confirmed)
	if asOf := v.asOf(lease); asOf != 0 {
		age = min(age, lease.now-asOf)
	}
	return max(age, 0)
}
