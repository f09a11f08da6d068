package sim

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/sim/history"
	"github.com/loko-dns/loko/overlay"
)

// A restore takes the tree back in time, which no read level allows for. So it
// comes in a second part of a run, with checks of its own.

const (
	// restorePercent is the share of runs with faults that have that part.
	restorePercent = 30
	// A proxy that misses a restore stays away for up to so many leases.
	longestAbsence = 8
)

// sinceRestore is the promise that holds whatever a restore has lost.
const sinceRestore history.Promise = "nothing acknowledged since a restore is lost"

// A backup has the root's states, without the steps to them.
type backup map[overlay.ID]stored

func (w *world) backUp() backup {
	b := backup{}
	for id, s := range w.committed() {
		b[id] = stored{state: s.state}
	}
	return b
}

// surviveRestores runs the clients and the faults again, through one restore or two.
func (l *workload) surviveRestores(plan *faultPlan, older backup, clients int) error {
	lease := l.config.Lease
	l.stopped = false
	l.frozen = false
	l.keptHeads = pick[uint64](l.random, allHeads, allHeads, 3, 0)
	l.start(clients)
	var restoredAt time.Duration
	for range pick(l.random, 1, 1, 2) {
		from := pick(l.random, older, l.backUp())
		l.runFor(l.upTo(2 * lease))
		l.restore(from)
		restoredAt = l.Now
		if l.percent(50) {
			plan.injectUntil(l.Now + longestAbsence*lease)
		}
		l.runFor((longestAbsence + 1) * lease)
	}
	l.stopped = true
	l.runFor(recovery * lease)
	// Lost updates go first, since they would also keep the copies from converging.
	if err := l.checkSince(restoredAt, plan); err != nil {
		return err
	}
	// The root waits so long for a version that was claimed, and then evicted.
	const claimLeases = 20
	l.runFor((claimLeases - recovery) * lease)
	return l.heal()
}

// restore loses every root, and makes proxy 0 the only one from a backup. Some
// proxies stop too, and return late with what they held.
func (w *world) restore(b backup) {
	lease := w.config.Lease
	root := w.proxies[0]
	w.log("RESTORE")
	w.restores++
	absent := pick(w.random, 30, 60, 100) // percent
	for _, p := range w.proxies[1:] {
		member := w.group != nil && slices.Contains(w.group.members, p)
		if p.node != nil && (member || p.up() && w.percent(absent)) {
			p.stopFor(w.upTo(longestAbsence * lease))
		}
	}
	if w.group != nil {
		root.boots += w.group.term // the new term is above all earlier ones
		w.group = nil
	}
	root.stopFor(w.upTo(lease))
	root.disk.objects = maps.Clone(b)
	root.hold = 2 * lease
	root.restored = nil
	for _, s := range b {
		root.restored = append(root.restored, s.state)
	}
}

func (p *proxy) stopFor(d time.Duration) {
	p.world.onHarm(p, d)
	p.crash()
	p.world.After(d, p.boot)
}

// checkSince demands that what was acknowledged after a time is in the final
// states, and in each read that was promised it.
func (l *workload) checkSince(restored time.Duration, plan *faultPlan) error {
	if l.failure != nil {
		return l.failure
	}
	h := l.history(plan)
	// newest has, in order of time, the latest position that was acknowledged in each log.
	type acknowledged struct {
		at       time.Duration
		position int
	}
	newest := map[string][]acknowledged{}
	for _, op := range h.Ops {
		if op.Outcome != history.OK || op.Call <= restored || op.MayBeLost {
			continue
		}
		position := slices.Index(h.Logs[op.Object], op.Value)
		switch op.Kind {
		case history.Update:
			if position < 0 {
				return &history.Violation{
					Promise: sinceRestore, Detail: fmt.Sprintf("%v is not in the final state", op),
				}
			}
			newest[op.Object] = append(newest[op.Object], acknowledged{op.Return, position})
		case history.Fresh, history.Linearizable:
			missed := func(a acknowledged) bool { return a.at < op.Call && a.position > position }
			if _, atHost := l.branches[op.Value]; !atHost && slices.ContainsFunc(newest[op.Object], missed) {
				return &history.Violation{
					Promise: history.Freshness,
					Detail:  fmt.Sprintf("%v lacks an update acknowledged since the restore", op),
				}
			}
		}
	}
	return nil
}
