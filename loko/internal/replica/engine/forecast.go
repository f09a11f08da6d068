package engine

import (
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/plan/forecast"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// DrainUsage is [overlay.Node.DrainUsage], with the reads that copies answered.
func (e *Engine) DrainUsage() []overlay.Usage {
	return query(e, func() []overlay.Usage {
		e.reportServed()
		return e.node.DrainUsage()
	})
}

// Hold is [overlay.Node.Hold] for some keyspaces, for a while.
func (e *Engine) Hold(ids []keyspace.ID, length time.Duration) {
	e.call(func() {
		for _, id := range ids {
			e.node.Hold(overlay.ID(id), clock.Now()+length)
		}
	})
}

// Follow carries out a plan in the slot that begins now.
func (e *Engine) Follow(plan forecast.Plan, slotLength time.Duration) {
	e.call(func() { forecast.Follow(e.node, plan, clock.Now(), slotLength) })
}
