package replica

import (
	"context"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/plan/forecast"
)

// Forecast subscribes ahead of demand until ctx ends. It learns from each slot of
// the period as that ends, and plans the next. Only draining the counts and
// following the plan take the engine's time.
func (r *Replica) Forecast(ctx context.Context, price float64, period time.Duration) {
	model := forecast.New()
	began, length := clock.Now(), period/forecast.Slots
	for slot := int64(0); clock.Sleep(ctx, began+time.Duration(slot+1)*length-clock.Now()); {
		model.Learn(slot, r.Engine.DrainUsage())
		// Slots are skipped after a suspend, so that the pattern keeps its hours.
		slot = max(slot+1, int64((clock.Now()-began)/length))
		plan := model.Savings(slot).Plan(price, r.config.CacheLimit)
		r.Engine.Follow(plan, length)
		r.config.Log.Debug("planned subscriptions", "hold", len(plan.Hold), "release", len(plan.Release))
	}
}
