package tally

import (
	"encoding/json"
	"math"
	"time"
)

// Buckets are a microsecond wide up to a millisecond, and keep three decimal
// digits after that. Round bounds such as 100 ms thus fall between two buckets.
const (
	exactBuckets     = 1000
	bucketsPerDecade = 900
)

// A Histogram counts latencies to within 1%, in memory that does not grow with
// their number. The zero value is empty.
type Histogram struct {
	buckets []uint64
	count   uint64
	seconds float64
	longest time.Duration
}

func bucketOf(d time.Duration) int {
	micros, decades := max(d.Microseconds(), 0), 0
	for ; micros >= exactBuckets; micros /= 10 {
		decades++
	}
	return decades*bucketsPerDecade + int(micros)
}

// floorOf returns the least latency in a bucket.
func floorOf(bucket int) time.Duration {
	unit := time.Microsecond
	for ; bucket >= exactBuckets; bucket -= bucketsPerDecade {
		unit *= 10
	}
	return time.Duration(bucket) * unit
}

// Add counts one latency.
func (h *Histogram) Add(d time.Duration) {
	h.fill(bucketOf(d), 1)
	h.seconds += d.Seconds()
	h.longest = max(h.longest, d)
}

// Merge adds all that other has counted.
func (h *Histogram) Merge(other Histogram) {
	for bucket, count := range other.buckets {
		h.fill(bucket, count)
	}
	h.seconds += other.seconds
	h.longest = max(h.longest, other.longest)
}

func (h *Histogram) fill(bucket int, count uint64) {
	if lack := bucket + 1 - len(h.buckets); lack > 0 {
		h.buckets = append(h.buckets, make([]uint64, lack)...)
	}
	h.buckets[bucket] += count
	h.count += count
}

// Count returns how many latencies were added.
func (h Histogram) Count() uint64 { return h.count }

// Max returns the longest latency.
func (h Histogram) Max() time.Duration { return h.longest }

// Mean returns the mean latency, or zero if there is none.
func (h Histogram) Mean() time.Duration {
	return time.Duration(math.Round(h.seconds / float64(max(h.count, 1)) * float64(time.Second)))
}

// Quantile returns the latency that a share q, from 0 to 1, did not exceed.
func (h Histogram) Quantile(q float64) time.Duration {
	rank, seen := max(math.Ceil(q*float64(h.count)), 1), uint64(0)
	for bucket, count := range h.buckets {
		seen += count
		if float64(seen) >= rank {
			return floorOf(bucket)
		}
	}
	return h.longest
}

// Under returns the share of latencies, from 0 to 1, that are below a bound.
func (h Histogram) Under(bound time.Duration) float64 {
	var seen uint64
	for _, count := range h.buckets[:min(bucketOf(bound), len(h.buckets))] {
		seen += count
	}
	return ratio(seen, h.count)
}

// A Point says that a Share of latencies, from 0 to 1, were at most Millis.
type Point struct {
	Millis float64 `json:"ms"`
	Share  float64 `json:"share"`
}

// cdfStep is the least rise from one point of a CDF to the next, but for the last.
const cdfStep = 0.002

// CDF returns the steps of the distribution, at most 501 of them.
func (h Histogram) CDF() []Point {
	points := []Point{}
	seen, shown := uint64(0), 0.0
	for bucket, count := range h.buckets {
		seen += count
		if share := ratio(seen, h.count); count > 0 && (share >= shown+cdfStep || seen == h.count) {
			points = append(points, Point{Millis(floorOf(bucket)), share})
			shown = share
		}
	}
	return points
}

// Millis returns d in milliseconds, to the microsecond.
func Millis(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// MarshalJSON gives the count, the usual quantiles and the CDF.
func (h Histogram) MarshalJSON() ([]byte, error) {
	return json.Marshal(struct {
		Count uint64  `json:"count"`
		Mean  float64 `json:"mean_ms"`
		P50   float64 `json:"p50_ms"`
		P90   float64 `json:"p90_ms"`
		P99   float64 `json:"p99_ms"`
		Max   float64 `json:"max_ms"`
		Under float64 `json:"under_100_ms"`
		CDF   []Point `json:"cdf"`
	}{
		h.count, Millis(h.Mean()), Millis(h.Quantile(0.5)), Millis(h.Quantile(0.9)), Millis(h.Quantile(0.99)),
		Millis(h.longest), h.Under(100 * time.Millisecond), h.CDF(),
	})
}
