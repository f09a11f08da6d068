package sim

import (
	"encoding/binary"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/loko-dns/loko/internal/sim/history"
	"github.com/loko-dns/loko/overlay"
)

var kindOf = [...]history.Kind{
	overlay.Linearizable: history.Linearizable, overlay.Cluster: history.Cluster,
	overlay.Fresh: history.Fresh, overlay.Bounded: history.Bounded, overlay.Local: history.Local,
}

func nameOf(id overlay.ID) string {
	return "o" + strconv.FormatUint(binary.BigEndian.Uint64(id[:]), 10)
}

// A recorder keeps what clients did and were told.
type recorder struct {
	*world
	ops []history.Op
	// branches says, by value, where updates were ordered away from the root.
	branches map[uint64]branch
	// acknowledged holds the objects that are known not to be empty.
	acknowledged map[string]bool
}

// A branch is the proxies above a host, at the time that it ordered an update.
type branch struct {
	at     time.Duration
	above  []*proxy
	rooted bool
}

func newRecorder(w *world) *recorder {
	r := &recorder{world: w, branches: map[uint64]branch{}, acknowledged: map[string]bool{}}
	w.onOrder = func(p *proxy, u update) {
		delete(r.branches, u.value)
		if above, rooted := p.ancestors(); !p.isRoot() && u.mode == hostCommitted {
			r.branches[u.value] = branch{w.Now, above, rooted}
		}
	}
	return r
}

// record adds an operation that has just returned.
func (r *recorder) record(op history.Op, err error) {
	op.Return = r.Now
	r.ops = append(r.ops, op)
	if op.Kind == history.Update && op.Outcome == history.OK {
		r.acknowledged[op.Object] = true
	}
	if r.trace != nil {
		r.log("%v: %v", op, err)
	}
}

// outcomeOf returns what an update's error says about its effect.
func outcomeOf(err error) history.Outcome {
	switch {
	case err == nil || errors.Is(err, overlay.ErrApplied):
		return history.OK
	case errors.Is(err, overlay.ErrUnknown) || errors.Is(err, overlay.ErrStorage):
		return history.Unknown
	}
	return history.Failed
}

// history adds to the operations what only the simulator knows: how long an
// orphaned poll could last, and which updates were cut off from the root.
func (r *recorder) history(f *faultPlan) history.History {
	h := history.History{Ops: r.ops, Logs: map[string][]uint64{}}
	for id, s := range r.committed() {
		h.Logs[nameOf(id)] = r.ledger.log(s.state)
	}
	lease := r.config.Lease
	var orphans []history.Op
	for i := range h.Ops {
		op := &h.Ops[i]
		if op.Token {
			continue
		}
		if op.Kind != history.Update {
			orphan := *op
			orphan.Outcome, orphan.Return = history.Failed, f.undisturbed(op.Return, lease/2)
			switch {
			case op.Outcome != history.OK:
				*op = orphan
			case slices.ContainsFunc(r.breaks, func(t time.Duration) bool { return op.Call <= t && t <= op.Return }):
				orphans = append(orphans, orphan) // it may have been answered by another path
			}
			continue
		}
		// Harm to the host alone is no excuse: its parent has the update.
		if b, ok := r.branches[op.Value]; ok {
			op.MayBeLost = !b.rooted || slices.ContainsFunc(b.above, func(p *proxy) bool {
				return f.harmed(p, b.at-lease, b.at+lease)
			})
		}
	}
	h.Ops = slices.Concat(h.Ops, orphans)
	return h
}
