package frontend

import (
	"time"

	"github.com/loko-dns/loko/internal/dns/authority"
	"github.com/loko-dns/loko/keyspace"
)

// A view is a copy of a zone, ready to answer. It is immutable.
type view struct {
	Copy
	index  *authority.Zone // nil if no copy is held, or it is private
	policy keyspace.Policy
	rules  []rule
}

// RefusalAge is how old a private copy may be that refuses queries without a read.
const RefusalAge = time.Second

// private reports whether the owner has ruled out DNS for a state.
func private(s *keyspace.State) bool {
	if s == nil {
		return false
	}
	policy, _ := s.Policy()
	return policy.Access == keyspace.AccessPrivate
}

// refuses reports whether v is private, and recent enough to say so without a read.
func (v *view) refuses(lease leaseSnapshot) bool {
	return private(v.State) && v.within(RefusalAge, lease)
}

func (z *zone) newView(previous *view, c Copy) *view {
	if private(c.State) {
		return &view{Copy: c}
	}
	index := z.index(previous, c.State)
	if index == nil {
		return &view{}
	}
	policy, err := c.State.Policy()
	if err != nil {
		// Not knowing what the owner allows, allow the least.
		policy = keyspace.Policy{Level: keyspace.Level{Kind: keyspace.Linearizable}, CutOff: keyspace.CutOffFail}
	}
	if c.Confirmed.IsZero() {
		c.Confirmed = c.State.Head().Time
	}
	if policy == previous.policy {
		return &view{c, index, policy, previous.rules}
	}
	return &view{c, index, policy, compileRules(policy)}
}

// A leaseSnapshot is the lease and the clock once a batch of queries had arrived.
type leaseSnapshot struct{ expires, now time.Duration }

// snapshotLease must be called before any view is loaded: a lease vouches only for
// copies that were published before it was granted, or later ones.
func (f *Frontend) snapshotLease() leaseSnapshot {
	expires := f.source.Lease()
	return leaseSnapshot{expires, f.source.Now()}
}

func (lease leaseSnapshot) valid() bool { return lease.now < lease.expires }

// current reports whether a level lets v answer without a read.
func (v *view) current(level keyspace.Level, lease leaseSnapshot) bool {
	if v.index == nil {
		return false
	}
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
func (v *view) within(age time.Duration, lease leaseSnapshot) bool {
	asOf := v.asOf(lease)
	return asOf != 0 && lease.now-asOf < age
}

func (v *view) asOf(lease leaseSnapshot) time.Duration {
	if v.Subscribed {
		return max(v.AsOf, lease.expires)
	}
	return v.AsOf
}

// servesStale reports whether v may answer although it cannot be confirmed.
func (v *view) servesStale(lease leaseSnapshot) bool {
	if v.index == nil || v.policy.CutOff != keyspace.CutOffStale {
		return false
	}
	return v.age(lease) < v.index.Expiry()
}

// age returns how long ago v was last confirmed, by whichever clock says less.
func (v *view) age(lease leaseSnapshot) time.Duration {
	age := time.Since(v.Confirmed)
	if asOf := v.asOf(lease); asOf != 0 {
		age = min(age, lease.now-asOf)
	}
	return max(age, 0)
}
