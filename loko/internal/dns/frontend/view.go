package frontend

import (
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/dns/authority"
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
func (v *view) refuses(m moment) bool { return private(v.State) && v.within(RefusalAge, m) }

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

// A moment is the proxy's standing when a batch of queries had arrived.
type moment struct{ lease, now time.Duration }

// moment must be taken before any view is loaded: a lease vouches only for
// copies that were published before it was granted, or later ones.
func (f *Frontend) moment() moment {
	lease := f.source.Lease()
	return moment{lease, f.source.Now()}
}

func (m moment) leased() bool { return m.now < m.lease }

// current reports whether a level lets v answer without a read.
func (v *view) current(level keyspace.Level, m moment) bool {
	if v.index == nil {
		return false
	}
	switch level.Kind {
	case keyspace.Local:
		return true
	case keyspace.Fresh:
		return v.Subscribed && m.leased()
	case keyspace.Bounded:
		counted := v.policy.MaxMissed == 0 || (v.Subscribed || v.Trailing) && m.leased()
		return counted && v.within(level.Bound-level.Bound/100, m) // the clock may run 1% slow
	default:
		return false
	}
}

// within reports whether v is known to have held every acknowledged update
// less than age ago.
func (v *view) within(age time.Duration, m moment) bool {
	asOf := v.AsOf
	if v.Subscribed {
		asOf = max(asOf, m.lease)
	}
	return asOf != 0 && m.now-asOf < age
}

// servesStale reports whether v may answer although it cannot be confirmed.
func (v *view) servesStale(m moment) bool {
	if v.index == nil || v.policy.CutOff != keyspace.CutOffStale {
		return false
	}
	expiry := v.index.Expiry()
	return v.within(expiry, m) || time.Since(v.Confirmed) < expiry
}
