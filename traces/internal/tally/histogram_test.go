package tally

import (
	"encoding/json"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func TestQuantilesAreWithinOnePercent(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var halves Result
	exact := make([]time.Duration, 10_000)
	for i := range exact {
		exact[i] = time.Duration(random.Int64N(10<<random.IntN(28))) * time.Microsecond
		[]*Histogram{&halves.Reads, &halves.Updates}[i%2].Add(exact[i])
	}
	slices.Sort(exact)
	var h Histogram
	h.Merge(halves.Reads)
	h.Merge(halves.Updates)
	for _, q := range []float64{0.25, 0.5, 0.75, 1} {
		want := exact[int(q*float64(len(exact)))-1]
		if got := h.Quantile(q); got > want || got < want-want/100 {
			t.Errorf("quantile %v is %v, want %v", q, got, want)
		}
	}
	if cdf := h.CDF(); len(cdf) > 501 || cdf[len(cdf)-1].Share != 1 {
		t.Errorf("the CDF has %d points and ends at %v", len(cdf), cdf[len(cdf)-1])
	}
}

func TestUnderLeavesOutTheBound(t *testing.T) {
	var h Histogram
	for _, d := range []time.Duration{0, 100*time.Millisecond - 1, 100 * time.Millisecond, time.Hour} {
		h.Add(d)
	}
	if got := h.Under(100 * time.Millisecond); got != 0.5 {
		t.Errorf("got %v, want 0.5", got)
	}
}

func TestEmptyResultHasNoNaN(t *testing.T) {
	var r Result
	if _, err := json.Marshal([]any{r, r.HopsPerRead(), r.BytesPerOperation()}); err != nil {
		t.Error(err)
	}
}
