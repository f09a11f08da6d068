package replica

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/loko/internal/store"
)

const (
	// confirmedKey holds a time at which the stored copies were current. It lets
	// a proxy that reboots while cut off count toward each zone's SOA expiry.
	confirmedKey = "confirmed"
	confirmEvery = time.Minute
	// leasePoll is how often a proxy without a lease looks for one.
	leasePoll = 5 * time.Millisecond
)

// currency records how lately the copies were known to be current.
type currency struct {
	// ready is closed, by declare, once the proxy can answer for its zones, if only from stale copies.
	ready   chan struct{}
	declare func()
	// confirmed is when the copies that the engine started with were last current.
	// It belongs to the engine's goroutine.
	confirmed time.Time
	// lastLeased is a recent time at which the proxy held a lease, if it has had one.
	lastLeased atomic.Pointer[time.Time]
}

func newCurrency() *currency {
	ready := make(chan struct{})
	return &currency{ready: ready, declare: sync.OnceFunc(func() { close(ready) })}
}

// CaughtUp is closed once the proxy can answer for its zones, if only from stale copies.
func (r *Replica) CaughtUp() <-chan struct{} { return r.currency.ready }

// WatchLease closes [Replica.CaughtUp] at the first lease, and notes on disk how
// lately the proxy held one.
func (r *Replica) WatchLease(ctx context.Context) {
	for wait := leasePoll; ; {
		now := time.Now()
		if r.Engine.Leased() {
			r.currency.lastLeased.Store(&now)
			stamp, _ := now.UTC().MarshalText()
			if err := r.Store.SetMeta(confirmedKey, stamp); err != nil {
				r.config.Log.Warn("cannot write to the store", "error", err)
			}
			r.currency.declare()
			wait = confirmEvery
		} else if Closed(r.currency.ready) {
			wait = r.config.Lease / 4
		}
		if !clock.Sleep(ctx, wait) {
			return
		}
	}
}

func readConfirmed(s *store.Store) (t time.Time, err error) {
	stamp, err := s.Meta(confirmedKey)
	if stamp != nil {
		err = t.UnmarshalText(stamp)
	}
	return t, err
}

// Closed reports, without waiting, whether a channel is closed.
func Closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
