// Package failures limits how often clients may fail to authenticate. Success costs nothing,
// so a busy client with a good key is never slowed.
package failures

import (
	"hash/maphash"
	"net/netip"
	"sync"
	"time"
)

const (
	// buckets is enough that a client seldom shares one with an offender.
	buckets = 1 << 14
	// ipv6Client is the prefix that one machine commonly has to itself.
	ipv6Client = 64
)

// A Budget allows a burst of failures, and then one in each interval.
// It is not safe for concurrent use.
type Budget struct {
	Interval time.Duration
	Burst    int

	paidOff time.Time
}

// Allows reports whether there is room for another failure.
func (b *Budget) Allows(now time.Time) bool {
	return b.paidOff.Sub(now) < b.Interval*time.Duration(b.Burst)
}

// Charge counts n failures. Those beyond the burst are a debt.
func (b *Budget) Charge(now time.Time, n int) {
	if b.paidOff.Before(now) {
		b.paidOff = now
	}
	b.paidOff = b.paidOff.Add(b.Interval * time.Duration(n))
}

// A Table keeps a budget for each client, in fixed memory. It is safe for concurrent use.
type Table struct {
	each Budget
	seed maphash.Seed

	mu      sync.Mutex
	paidOff []time.Time // nil until a client fails
}

// NewTable returns a table that gives each client a budget like this one.
func NewTable(each Budget) *Table { return &Table{each: each, seed: maphash.MakeSeed()} }

// Allows reports whether a client has room for another failure.
func (t *Table) Allows(client netip.Addr) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.paidOff == nil {
		return true
	}
	budget := t.each
	budget.paidOff = t.paidOff[t.bucket(client)]
	return budget.Allows(time.Now())
}

// Charge counts n failures against a client. It keeps no debt, so a client that mends its ways waits one interval.
func (t *Table) Charge(client netip.Addr, n int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.paidOff == nil {
		t.paidOff = make([]time.Time, buckets)
	}
	bucket := t.bucket(client)
	budget := t.each
	budget.paidOff = t.paidOff[bucket]
	now := time.Now()
	budget.Charge(now, n)
	t.paidOff[bucket] = now.Add(min(budget.paidOff.Sub(now), budget.Interval*time.Duration(budget.Burst+1)))
}

func (t *Table) bucket(client netip.Addr) uint64 {
	client = client.Unmap()
	if client.Is6() {
		network, _ := client.Prefix(ipv6Client) // an IPv6 address has so many bits
		client = network.Addr()
	}
	return maphash.Comparable(t.seed, client.As16()) % buckets
}
