package proxy

import (
	"cmp"
	"errors"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/plan/forecast"
)

// ForecastOptions is loko.ForecastOptions, which says what the fields mean.
type ForecastOptions struct {
	Enabled bool
	Price   float64
	Period  time.Duration
}

func (o ForecastOptions) withDefaults() ForecastOptions {
	o.Price, o.Period = cmp.Or(o.Price, forecast.DefaultPrice), cmp.Or(o.Period, forecast.Day)
	return o
}

func (o ForecastOptions) check() error {
	if !o.Enabled && o != (ForecastOptions{}) {
		return errors.New("a forecast price or period has no effect alone: turn on --forecast too")
	}
	o = o.withDefaults()
	return forecast.Check(o.Price, o.Period)
}

// forecast learns from each slot as it ends, and plans the next. Only draining
// the counts and following the plan take the engine's time.
func (p *Proxy) forecast() {
	o := p.config.Forecast.withDefaults()
	if !o.Enabled {
		return
	}
	e, model := p.engine.Load(), forecast.New()
	began, length := clock.Now(), o.Period/forecast.Slots
	for slot := int64(0); ; {
		select {
		case <-time.After(began + time.Duration(slot+1)*length - clock.Now()):
		case <-p.life.Done():
			return
		}
		model.Learn(slot, e.DrainUsage())
		// Slots are skipped after a suspend, so that the pattern keeps its hours.
		slot = max(slot+1, int64((clock.Now()-began)/length))
		plan := model.Savings(slot).Plan(o.Price, p.config.CacheLimit)
		e.Follow(plan, length)
		p.log.Debug("planned subscriptions", "hold", len(plan.Hold), "release", len(plan.Release))
	}
}
