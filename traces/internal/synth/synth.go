// Package synth generates synthetic workloads. The traces that the paper used are
// not public, so these follow the statistics that it gives. Whatever it does not
// give is an assumption, and is marked as one.
//
// The same settings always give the same events.
package synth

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/loko-dns/loko/traces/internal/event"
)

// maxSpan bounds how long a workload may take to produce its events.
const maxSpan = 10 * 365 * 24 * time.Hour

// checked returns the stream, or one that only fails if the number of events or their rate is out of range.
func checked(events int, perSecond float64, stream event.Stream) event.Stream {
	if events >= 1 && perSecond > 0 && float64(events)/perSecond <= maxSpan.Seconds() {
		return stream
	}
	return func(yield func(event.Event, error) bool) {
		yield(event.Event{}, fmt.Errorf("a synthetic workload cannot have %d events at %v a second: "+
			"use at least one, over less than ten years", events, perSecond))
	}
}

// A distribution draws ranks, from 0, by weight. It holds the running totals.
type distribution []float64

// zipf gives rank k the weight (k+1+shift)^-exponent.
func zipf(ranks int, shift, exponent float64) distribution {
	l, total := make(distribution, ranks), 0.0
	for k := range l {
		total += math.Pow(float64(k+1)+shift, -exponent)
		l[k] = total
	}
	return l
}

func (l distribution) draw(random *rand.Rand) int {
	rank, _ := slices.BinarySearch(l, random.Float64()*l[len(l)-1])
	return rank
}

// fixed returns a number in [0, 1) that is the same whenever it is asked for.
func fixed(seed uint64, rank int) float64 {
	const spread = 0x9e3779b97f4a7c15
	return float64(rand.NewPCG(seed, uint64(rank+1)*spread).Uint64()>>11) / (1 << 53)
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }
