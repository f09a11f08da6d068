// Package ratelimit bounds the responses that go to one network, so that a
// server is of little use for flooding an address that a query falsely claims.
//
// Responses count alike whatever they hold: a limit for each name can be evaded
// by varying the name. Nothing is locked or allocated, and memory is fixed.
package ratelimit

import (
	"hash/maphash"
	"math/rand/v2"
	"net/netip"
	"sync/atomic"
	"time"
)

const (
	// MaxRate keeps the time between two responses measurable.
	MaxRate = 10_000_000

	// The bytes of an address that name its network: a /24 or a /56.
	ipv4Network = 12 + 3
	ipv6Network = 7

	// buckets is enough that a network seldom shares one with a flood's victim.
	buckets = 1 << 18
	// burst is how much of its allowance an idle network can save up.
	burst = time.Second
)

// A Verdict says what to do with a query.
type Verdict uint8

// To Slip is to answer with no records, so that a true client can prove its address.
const (
	Pass Verdict = iota
	Slip
	Drop
)

// A Limiter may be used concurrently.
type Limiter struct {
	interval time.Duration
	slip     int
	seed     maphash.Seed
	// spent holds the time up to which each bucket has used its allowance.
	spent [buckets]atomic.Int64
}

// New allows each network rate responses a second, from 1 to MaxRate. Of the
// queries beyond that, one in slip slips; none if slip is zero.
func New(rate, slip int) *Limiter {
	return &Limiter{interval: time.Second / time.Duration(rate), slip: slip, seed: maphash.MakeSeed()}
}

// Enforces reports whether [New] would make a limiter like l.
func (l *Limiter) Enforces(rate, slip int) bool {
	return l.interval == time.Second/time.Duration(rate) && l.slip == slip
}

// Check counts a query that arrived at a time on a monotonic, positive clock.
func (l *Limiter) Check(client netip.Addr, now time.Duration) Verdict {
	addr, size := client.As16(), ipv6Network
	if client.Is4() {
		size = ipv4Network
	}
	bucket := &l.spent[maphash.Bytes(l.seed, addr[:size])%buckets]
	for {
		spent := bucket.Load()
		next := max(time.Duration(spent), now) + l.interval
		if next > now+burst {
			break
		}
		if bucket.CompareAndSwap(spent, int64(next)) {
			return Pass
		}
	}
	// By chance, since a count could fall into step with a client's retries.
	if l.slip > 0 && rand.IntN(l.slip) == 0 {
		return Slip
	}
	return Drop
}
