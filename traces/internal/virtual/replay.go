// Package virtual replays a scene on the real overlay, in virtual time. Links
// have delay and disks take time to sync. Processors and bandwidth are unlimited,
// and nothing fails. The same scene and knobs always give the same result.
package virtual

import (
	"cmp"
	"context"
	"time"

	"github.com/loko-dns/loko/internal/sim/timeline"
	"github.com/loko-dns/loko/overlay"
	"github.com/loko-dns/loko/traces/internal/scene"
	"github.com/loko-dns/loko/traces/internal/tally"
)

const (
	// timeout ends an operation as a failure.
	timeout = time.Minute
	// maxSilence is the longest silence that is simulated in full. Demand has been
	// forgotten by then, and the rest would be heartbeats alone.
	maxSilence = 15 * time.Second
	// checkEvery is how many events run between two looks at the context.
	checkEvery = 1 << 14
	// progressSteps is about how often progress is reported.
	progressSteps = 1000
)

// A replay is one run.
type replay struct {
	timeline.Queue
	scene   *scene.Scene
	knobs   scene.Knobs
	proxies []*proxy
	sizer   sizer
	clients
	forwarding
	// placing is nil unless there are prices.
	placing *placing

	result  tally.Result
	events  uint64
	failure error
}

func newReplay(s *scene.Scene, k scene.Knobs) *replay {
	return &replay{
		scene:      s,
		knobs:      k,
		clients:    clients{pending: map[uint64]pending{}, stamps: map[int]overlay.Stamp{}},
		forwarding: forwarding{cached: map[copyKey]state{}},
		placing:    newPlacing(s, k),
	}
}

// Run replays a scene. If progress is not nil, it is told now and then how many
// operations have begun.
func Run(ctx context.Context, s *scene.Scene, k scene.Knobs, progress func(done, total int64)) (tally.Result, error) {
	if err := k.Check(); err != nil {
		return tally.Result{}, err
	}
	r := newReplay(s, k)
	if err := r.prepare(ctx); err != nil {
		return tally.Result{}, err
	}
	r.startMeasuring(k.Label(), s.Duration)
	if r.placing != nil {
		r.startPlacing()
	}
	if err := r.runOperations(ctx, maxSilence, progress); err != nil {
		return tally.Result{}, err
	}
	if r.placing != nil {
		r.fail(r.finishPlacing())
	}
	return r.result, r.failure
}

// startMeasuring forgets all that has been counted so far.
func (r *replay) startMeasuring(label string, duration time.Duration) {
	r.result = tally.Result{Label: label, Proxies: len(r.proxies), Duration: duration}
	r.waited, r.travelled = 0, 0
	for _, p := range r.proxies {
		p.received = 0
	}
}

// runOperations begins each operation in its time, but at most maxGap after the
// one before, and waits for them all to end.
func (r *replay) runOperations(ctx context.Context, maxGap time.Duration, progress func(done, total int64)) error {
	var done int64
	var last time.Duration
	for op, err := range r.scene.Operations(r.knobs) {
		if err != nil {
			return err
		}
		if err := r.runUntil(ctx, min(op.At-last, maxGap), never); err != nil {
			return err
		}
		last = op.At
		r.begin(op)
		done++
		if progress != nil && (done%(r.scene.Count/progressSteps+1) == 0 || done == r.scene.Count) {
			progress(done, r.scene.Count)
		}
	}
	return r.drain(ctx)
}

// drain waits for the operations that are under way. Any that do not end have failed.
func (r *replay) drain(ctx context.Context) error {
	err := r.runUntil(ctx, 2*timeout, func() bool { return len(r.pending)+r.forwarded == 0 })
	r.result.Failures += uint64(len(r.pending) + r.forwarded)
	// A read that waited either reached a proxy that could answer it, or was paused.
	r.result.Paused = r.waited - min(r.travelled, r.waited)
	return err
}

func never() bool { return false }

// runUntil lets time pass until a condition holds, but for no longer than limit.
func (r *replay) runUntil(ctx context.Context, limit time.Duration, done func() bool) error {
	for end := r.Now + limit; r.failure == nil && !done() && r.Step(end); r.events++ {
		if r.events%checkEvery == 0 {
			r.fail(ctx.Err())
		}
	}
	return cmp.Or(r.failure, ctx.Err())
}

// fail stops the replay at its first error.
func (r *replay) fail(err error) {
	if r.failure == nil {
		r.failure = err
	}
}
