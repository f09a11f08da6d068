package engine

import (
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/plan/forecast"
	"github.com/loko-dns/loko/overlay"
)

// DrainUsage is [overlay.Node.DrainUsage], with the reads that copies answered.
func (e *Engine) DrainUsage() []overlay.Usage {
	return query(e, func() []overlay.Usage {
		e.reportServed()
		return e.node.DrainUsage()
	})
}

// Follow carries out a plan in the slot that begins now.
func (e *Engine) Follow(plan forecast.Plan, slotLength time.Duration) {
	e.call(func() { forecast.Follow(e.node, plan, clock.Now(), slotLength) })
}
