package workload

import (
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/sim/history"
)

// An Op is an operation, and how it was made.
type Op struct {
	history.Op
	DNS bool
	// Stale marks a DNS answer with Extended DNS Error 3. It is recorded as a
	// local read, beside a failed one at the level that was asked for.
	Stale bool
	// Unanswered marks a DNS query that got SERVFAIL, or nothing.
	Unanswered bool
}

// A Recorder keeps what clients did and were told. It is safe for concurrent use.
type Recorder struct {
	began time.Time
	lease time.Duration

	mu     sync.Mutex
	ops    []Op
	faults []interval
}

type interval struct{ from, to time.Duration }

// Now returns the time on the history's clock.
func (r *Recorder) Now() time.Duration { return time.Since(r.began) }

// record adds an operation that has just returned.
func (r *Recorder) record(op Op) {
	op.Return = r.Now()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ops = append(r.ops, op)
}

// Fault runs a function that harms the tree, and returns once the harm is undone.
func (r *Recorder) Fault(harmAndHeal func()) {
	from := r.Now()
	harmAndHeal()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.faults = append(r.faults, interval{from, r.Now()})
}

// Count returns how many of the operations so far match.
func (r *Recorder) Count(match func(Op) bool) (n int) {
	r.mu.Lock()
	ops := r.ops // only ever appended to
	r.mu.Unlock()
	for _, op := range ops {
		if match(op) {
			n++
		}
	}
	return n
}

// forget returns the operations so far, and starts an empty history.
func (r *Recorder) forget() (ops []Op) {
	r.mu.Lock()
	defer r.mu.Unlock()
	ops, r.ops, r.faults = r.ops, nil, nil
	return ops
}

// history returns the operations as the checkers take them. The poll of a read
// that failed may live on for a lease after the fault that held it up.
func (r *Recorder) history() (ops []history.Op) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, op := range r.ops {
		if op.Kind != history.Update && op.Outcome != history.OK {
			for _, f := range slices.Backward(r.faults) {
				if f.from <= op.Return {
					op.Return = max(op.Return, f.to)
					break
				}
			}
			op.Return += r.lease
		}
		ops = append(ops, op.Op)
	}
	return ops
}
