package growth

import (
	"strings"
	"testing"
)

// series returns synthetic samples of a steady proxy, with something added to one metric.
func series(metric string, added func(second int) float64) (samples []Sample) {
	for second := range 900 {
		metrics := map[string]float64{}
		for _, g := range gauges {
			metrics[g.metric] = 40 * g.unit
		}
		metrics[metric] += added(second)
		samples = append(samples, Sample{Metrics: metrics})
	}
	return samples
}

func TestOnlyALeakIsGrowth(t *testing.T) {
	for _, g := range gauges {
		swings := func(second int) float64 { return float64(second%15*second) * g.unit }
		if _, err := Compare(series(g.metric, swings)); err != nil {
			t.Errorf("swings that come back: %v", err)
		}
		leak := func(second int) float64 { return float64(second/15) * g.unit } // one with each fault
		if _, err := Compare(series(g.metric, leak)); err == nil || !strings.HasPrefix(err.Error(), g.name+" grew") {
			t.Errorf("a leak of %s: %v", g.name, err)
		}
	}
	if _, err := Compare(make([]Sample, 9)); err == nil {
		t.Error("samples without metrics passed")
	}
}
