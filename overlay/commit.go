package overlay

import (
	"errors"
	"fmt"
	"slices"
)

// A proposal is a tentative update. Nobody is shown its state until it is on
// the root's disk or, if the host commits, on that of the host's parent.
type proposal[S, U any] struct {
	step Step[U]
	hash Hash
	next snapshot[S]
	// writer sent the update first, and repeats sent it again.
	writer  *request
	repeats []*request
	// whole is set, in place of writer, if it is part of a transaction.
	whole *transaction[S, U]
}

// tip returns the state that the next proposal builds on.
func (r *replica[S, U]) tip() snapshot[S] {
	if len(r.pipeline) > 0 {
		return r.pipeline[len(r.pipeline)-1].next
	}
	return r.snapshot
}

// mayPropose reports whether this proxy may order an update now.
func (up *updates[S, U]) mayPropose(r *replica[S, U]) bool {
	switch {
	case up.recovery.mayBeBehind(r):
		return false
	case up.leases.mayHaveRival():
		return false // it would tell those who had seen the update here that it was lost
	case !r.HostCommits && !r.tip().HostCommits:
		return true
	case !up.copies.authoritative(r) || r.handingOver():
		return false
	}
	return up.root || up.regionAllowed(r) && up.now >= r.subscribersEnd && up.hasParent()
}

// propose orders an update or refuses it, and reports whether it did either.
func (up *updates[S, U]) propose(r *replica[S, U], s submission[U]) bool {
	p, err := up.draft(r, s.update)
	if err == nil && p.next.Joint {
		err = errAlone
	}
	switch {
	case errors.Is(err, ErrApplied):
		up.repeat(r, s.request)
		return true
	case err != nil:
		up.requests.finish(s.request, Reply[S]{Err: asRefusal(err), Stamp: up.clock})
		return true
	}
	if !up.root && !p.next.HostCommits {
		// Only the root can start subscriptions, so the object goes home first.
		if len(r.pipeline) > 0 {
			return false
		}
		up.migration.handUp(r)
		return up.forward(s, up.parent)
	}
	if r.HostCommits {
		up.demand(r).add(s.from, 1, up.config.Migration.Window)
	}
	up.countExchange(s.from, nil)
	s.uncertain = true
	p.writer = s.request
	r.pipeline = append(r.pipeline, p)
	if up.root {
		up.disk.queueWrite(r)
	} else {
		up.sendDelta(up.parent, r.id, &backup{first: true}, delta[S, U]{from: p.step.From, updates: []U{s.update}})
	}
	return true
}

// draft returns the proposal that an update makes of the tip.
func (up *updates[S, U]) draft(r *replica[S, U], u U) (*proposal[S, U], error) {
	tip := r.tip()
	hash, _ := up.config.Type.Identify(u)
	if r.log.has(hash) || slices.ContainsFunc(r.pipeline, func(p *proposal[S, U]) bool { return p.hash == hash }) {
		return nil, ErrApplied
	}
	if up.config.Admit != nil {
		if err := up.config.Admit(r.id, tip.state, u); err != nil {
			return nil, err
		}
	}
	next, err := up.config.Type.Apply(tip.state, u)
	if err != nil {
		return nil, err
	}
	return &proposal[S, U]{step: Step[U]{tip.Version, u}, hash: hash, next: up.describe(next)}, nil
}

func asRefusal(err error) *Refusal {
	var refusal *Refusal
	if errors.As(err, &refusal) {
		return refusal
	}
	return &Refusal{Reason: err.Error()}
}

// repeat answers an update that is here already. The first copy may not have
// reached every proxy, so the answer waits for a round of its own.
func (up *updates[S, U]) repeat(r *replica[S, U], q *request) {
	q.uncertain = true
	if len(r.pipeline) > 0 {
		last := r.pipeline[len(r.pipeline)-1]
		last.repeats = append(last.repeats, q)
		return
	}
	up.pushes.relay(r, delta[S, U]{}, r.everywhere, func(late bool) {
		up.acknowledge(r, &proposal[S, U]{repeats: []*request{q}}, late)
	})
}

// commitWritten commits the first proposals of the root's pipeline.
func (up *updates[S, U]) commitWritten(r *replica[S, U], count int) {
	for range min(count, len(r.pipeline)) {
		up.commit(r)
		r.markSaved()
	}
}

// commit installs the first proposal, and acknowledges it once it is wherever
// it must be.
func (up *updates[S, U]) commit(r *replica[S, U]) {
	p := r.pipeline[0]
	r.pipeline[0] = nil
	r.pipeline = r.pipeline[1:]
	up.counters.Commits++
	steps := []Step[U]{p.step}
	up.copies.install(r, p.next, steps)
	if !up.root {
		up.disk.save(r, steps)
	}
	d := delta[S, U]{from: p.step.From, updates: []U{p.step.Update}}
	up.pushes.relay(r, d, r.Everywhere && !r.HostCommits, func(late bool) { up.acknowledge(r, p, late) })
}

func (up *updates[S, U]) acknowledge(r *replica[S, U], p *proposal[S, U], late bool) {
	if r.HostCommits && r.diskIsBehind() {
		up.answerWriters(p, ErrUnknown)
		return
	}
	if late && up.root {
		// The host may have stamped reads of the old state without our knowing.
		up.raiseTerm()
	}
	up.answerWriters(p, nil)
}

func (up *updates[S, U]) answerWriters(p *proposal[S, U], err error) {
	if p.writer != nil {
		up.requests.finish(p.writer, Reply[S]{Err: err, Stamp: up.stamp()})
	}
	if p.whole != nil {
		up.transactions.endPart(p.whole, err)
	}
	if err == nil {
		err = ErrApplied
	}
	for _, q := range p.repeats {
		up.requests.finish(q, Reply[S]{Err: err, Stamp: up.stamp()})
	}
}

// failProposals gives up the pipeline from a position on.
func (up *updates[S, U]) failProposals(r *replica[S, U], from int, err error) {
	failed := r.pipeline[from:]
	r.pipeline = slices.Clone(r.pipeline[:from])
	for _, p := range failed {
		// A repeat may be of an update that was committed before these.
		for _, q := range p.repeats {
			up.requests.abandon(q)
		}
		up.answerWriters(p, err)
	}
}

func storageError(cause error) error {
	return fmt.Errorf("%w: %w", ErrStorage, cause)
}
