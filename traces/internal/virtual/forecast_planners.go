package virtual

import (
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/plan/forecast"
	"github.com/loko-dns/loko/overlay"
	"github.com/loko-dns/loko/traces/internal/scene"
)

// forecastPlanner plans as real proxies do, each from what it has seen.
func (t Trial) forecastPlanner(r *replay) planner {
	models := make([]*forecast.Model, len(r.proxies))
	for i := range models {
		models[i] = forecast.New()
	}
	return func(slot int64) (plans []forecast.Plan) {
		if slot == 0 {
			return nil
		}
		for i, model := range models {
			model.Learn(slot-1, r.proxies[i].node.DrainUsage())
			plans = append(plans, model.Savings(slot).Plan(t.Price, 0))
		}
		return plans
	}
}

// hindsightPlanner applies the same rule to the true counts of the slot to come. The rule is
// greedy, so this shows what forecast error costs and is no optimum.
func (t Trial) hindsightPlanner(r *replay, next func() (scene.Operation, error, bool)) planner {
	op, err, more := next()
	return func(slot int64) []forecast.Plan {
		reads := make([]forecast.Savings, len(r.proxies))
		writes := map[overlay.ID]float64{}
		for i := range reads {
			reads[i] = forecast.Savings{}
		}
		for ; more && err == nil && op.At < time.Duration(slot+1)*t.slotLength(); op, err, more = next() {
			switch {
			case op.Keyspace == scene.NoKeyspace:
			case op.Update:
				writes[idOf(op.Keyspace)]++
			default:
				reads[op.Proxy][idOf(op.Keyspace)]++
			}
		}
		r.fail(err)

		// Children go first: the reads of what they do not hold reach their parents.
		plans := make([]forecast.Plan, len(r.proxies))
		for i, p := range slices.Backward(r.proxies) {
			if p.parent == nil {
				continue
			}
			savings := forecast.Savings{}
			for id, count := range writes {
				savings[id] = -count
			}
			for id, count := range reads[i] {
				savings[id] += count
				if savings[id] <= t.Price {
					reads[p.parent.index][id] += count
				}
			}
			plans[i] = savings.Plan(t.Price, 0)
		}
		return plans
	}
}
