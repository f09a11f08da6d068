// Package tally holds what a replay measured, in bounded memory.
package tally

import "time"

// A Result is the outcome of one replay. It is not safe for concurrent use.
type Result struct {
	Label   string `json:"label"`
	Proxies int    `json:"proxies"`
	// Duration runs from the first operation to the last, after acceleration.
	Duration time.Duration `json:"duration_ns"`

	// Reads and Updates hold the latencies of the operations that succeeded.
	Reads   Histogram `json:"reads"`
	Updates Histogram `json:"updates"`
	// Failures are operations that got no answer.
	Failures uint64 `json:"failures"`
	// Unserved are queries for names in none of the zones, if they were left out.
	Unserved uint64 `json:"unserved"`
	// Rcodes counts DNS responses by the name of their code.
	Rcodes map[string]uint64 `json:"rcodes,omitempty"`

	// Hops counts the links that reads crossed before they were paused or answered.
	Hops uint64 `json:"hops"`
	// Paused counts the reads that shared the answer to another.
	Paused     uint64 `json:"paused"`
	Migrations uint64 `json:"migrations"`
	// Messages and Bytes pass between proxies. They leave out heartbeats and
	// renewals, whose number does not depend on the load.
	Messages       uint64 `json:"messages"`
	Bytes          uint64 `json:"bytes"`
	Heartbeats     uint64 `json:"heartbeats"`
	HeartbeatBytes uint64 `json:"heartbeat_bytes"`
	// Busiest is the most Messages that one proxy received.
	Busiest uint64 `json:"busiest_proxy_messages"`
	// Placement is nil unless the replay had prices.
	Placement *Placement `json:"placement,omitempty"`
}

// CountRcode counts one DNS response.
func (r *Result) CountRcode(name string) {
	if r.Rcodes == nil {
		r.Rcodes = map[string]uint64{}
	}
	r.Rcodes[name]++
}

// Operations counts reads, updates and failures.
func (r Result) Operations() uint64 { return r.Reads.count + r.Updates.count + r.Failures }

// HopsPerRead is zero if there were no reads, and so on for the other ratios.
func (r Result) HopsPerRead() float64 { return ratio(r.Hops, r.Reads.count) }

// PausedShare is the share of reads that were paused, from 0 to 1.
func (r Result) PausedShare() float64 { return ratio(r.Paused, r.Reads.count) }

// MessagesPerOperation leaves out heartbeats.
func (r Result) MessagesPerOperation() float64 { return ratio(r.Messages, r.Operations()) }

// BytesPerOperation leaves out heartbeats.
func (r Result) BytesPerOperation() float64 { return ratio(r.Bytes, r.Operations()) }

func ratio(part, whole uint64) float64 {
	if whole == 0 {
		return 0
	}
	return float64(part) / float64(whole)
}
