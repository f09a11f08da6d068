package virtual

import (
	"context"
	"iter"
	"math"
	"time"

	"github.com/loko-dns/loko/internal/plan/forecast"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/traces/internal/scene"
	"github.com/loko-dns/loko/traces/internal/tally"
)

// longLease lets whole days pass without a heartbeat every second. As nothing
// fails, no read or update waits for a lease.
const longLease = time.Minute

// A Subscribing is a way to choose subscriptions.
type Subscribing string

// The first two are fixed. The last two add their plans to the reactive rule.
const (
	RootOnly   Subscribing = "fixed-root"
	Everywhere Subscribing = "fixed-all"
	Reactive   Subscribing = "reactive"
	Forecast   Subscribing = "forecast"
	Hindsight  Subscribing = "hindsight"
)

// A Trial replays a scene of several periods with fresh reads. Keyspaces start at
// the root. The first period is for learning, and is not measured.
type Trial struct {
	Subscribing Subscribing
	Period      time.Duration
	Price       float64
	// Knobs gives the update share and the migration threshold.
	Knobs scene.Knobs
}

// A planner returns each proxy's plan for a slot. Slots come in order.
type planner func(slot int64) []forecast.Plan

// Run is like the function [Run], but cuts no silence short.
func (t Trial) Run(ctx context.Context, s *scene.Scene, progress func(done, total int64)) (tally.Result, error) {
	r := newReplay(s, t.knobs())
	if err := r.buildTree(ctx, longLease); err != nil {
		return tally.Result{}, err
	}
	plan := func(int64) []forecast.Plan { return nil }
	switch t.Subscribing {
	case Forecast:
		plan = t.forecastPlanner(r)
	case Hindsight:
		next, stop := iter.Pull2(s.Operations(r.knobs))
		defer stop()
		plan = t.hindsightPlanner(r, next)
	}

	t.schedule(r, plan, 0)

	err := r.runOperations(ctx, math.MaxInt64, progress)
	return r.result, err
}

func (t Trial) slotLength() time.Duration { return t.Period / forecast.Slots }

func (t Trial) knobs() scene.Knobs {
	k := t.Knobs.At(keyspace.Level{Kind: keyspace.Fresh})
	switch t.Subscribing {
	case RootOnly:
		// Such reads earn no subscription, and cost what a fresh one does without.
		k.Policy.Level.Kind = keyspace.Linearizable
		k.Threshold = 1
	case Everywhere:
		k.Policy.Replicas = keyspace.ReplicasAll
		k.Threshold = 1
	}
	return k
}

// schedule begins a slot now, and each later one in its time.
func (t Trial) schedule(r *replay, plan planner, slot int64) {
	if slot == forecast.Slots {
		r.startMeasuring(string(t.Subscribing), r.scene.Duration-t.Period)
	}
	for i, own := range plan(slot) {
		p := r.proxies[i]
		p.step(func() { forecast.Follow(p.node, own, r.Now, t.slotLength()) })
	}
	r.After(t.slotLength(), func() { t.schedule(r, plan, slot+1) })
}

// Fits reports whether every proxy can hold every keyspace, as [Everywhere] needs.
func Fits(s *scene.Scene) bool { return len(s.Topology.Proxies)*len(s.Keyspaces) <= maxCopies }
