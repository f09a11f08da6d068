package proxy

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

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

// readiness is declared once the proxy can answer for its zones, stale included.
type readiness struct {
	declared chan struct{}
	declare  func()
	// lastLeased is a recent time at which the proxy held a lease, if it has had one.
	lastLeased atomic.Pointer[time.Time]
}

func newReadiness() *readiness {
	declared := make(chan struct{})
	return &readiness{declared: declared, declare: sync.OnceFunc(func() { close(declared) })}
}

// WaitReady waits until the proxy can answer for its zones.
func (p *Proxy) WaitReady(ctx context.Context) error {
	select {
	case <-p.ready.declared:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-p.life.Done():
		return net.ErrClosed
	}
}

// Ready says why the proxy should not be sent queries yet, if there is a reason.
func (p *Proxy) Ready() error {
	if p.removed.Load() {
		return errRemoved
	}
	if err := p.damage.err(); err != nil && !p.engine.Load().Leased() {
		return err
	}
	if !closed(p.ready.declared) {
		return errors.New("catching up with the tree")
	}
	if p.config.Prepared != nil && !closed(p.config.Prepared) {
		return errors.New("applying zone files")
	}
	return nil
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// watchLease declares the proxy ready at its first lease, and notes on disk how
// lately it held one.
func (p *Proxy) watchLease() {
	for wait := leasePoll; ; {
		now := time.Now()
		if p.engine.Load().Leased() {
			p.ready.lastLeased.Store(&now)
			stamp, _ := now.UTC().MarshalText()
			if err := p.store.SetMeta(confirmedKey, stamp); err != nil {
				p.log.Warn("cannot write to the store", "error", err)
			}
			p.ready.declare()
			wait = confirmEvery
		} else if closed(p.ready.declared) {
			wait = p.config.Lease / 4
		}
		if !p.sleep(wait) {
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

// sleep is false if the proxy is closing.
func (p *Proxy) sleep(d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-p.life.Done():
		return false
	}
}
