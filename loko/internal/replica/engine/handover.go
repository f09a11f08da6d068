package engine

import (
	"time"

	"github.com/loko-dns/loko/internal/clock"
)

// Resign is [overlay.Node.Resign], with the time on [clock.Now]. When it returns, no
// query is answered under the root's lease. It is false if the engine has stopped.
func (e *Engine) Resign() (leasesEnd time.Duration, ok bool) {
	leasesEnd = query(e, func() time.Duration {
		defer e.lease.Store(0)
		return max(e.node.Resign(), clock.Now())
	})
	return leasesEnd, leasesEnd > 0
}

// ShortenWait is [overlay.Node.ShortenWait].
func (e *Engine) ShortenWait(within time.Duration) { e.post(func() { e.node.ShortenWait(within) }) }
