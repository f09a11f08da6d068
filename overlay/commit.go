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
func (n *Node[S, U]) mayPropose(r *replica[S, U]) bool {
	switch {
	case n.doubts(r):
		return false
	case !r.HostCommits && !r.tip().HostCommits:
		return true
	case !n.authoritative(r) || r.offer != nil && r.offer.accepted:
		return false
	}
	return n.root || n.lawful(r) && n.now >= r.subscribersEnd && n.parent != nil && n.parent.open
}

// propose orders an update or refuses it, and reports whether it did either.
func (n *Node[S, U]) propose(r *replica[S, U], s submission[U]) bool {
	p, err := n.draft(r, s.update)
	if err == nil && p.next.Joint {
		err = errAlone
	}
	switch {
	case errors.Is(err, ErrApplied):
		n.repeat(r, s.request)
		return true
	case err != nil:
		n.finish(s.request, Reply[S]{Err: asRefusal(err), Stamp: n.clock})
		return true
	}
	if !n.root && !p.next.HostCommits {
		// Only the root can start subscriptions, so the object goes home first.
		if len(r.pipeline) > 0 {
			return false
		}
		n.handUp(r)
		return n.forward(s, n.parent)
	}
	if r.HostCommits {
		n.demand(r).add(s.from, 1)
	}
	n.countExchange(s.from, nil)
	s.uncertain, p.writer = true, s.request
	r.pipeline = append(r.pipeline, p)
	if n.root {
		n.queueWrite(r)
	} else {
		n.sendDelta(n.parent, r.id, &backup{first: true}, delta[S, U]{from: p.step.From, updates: []U{s.update}})
	}
	return true
}

// draft returns the proposal that an update makes of the tip.
func (n *Node[S, U]) draft(r *replica[S, U], u U) (*proposal[S, U], error) {
	tip := r.tip()
	hash, _ := n.config.Type.Identify(u)
	if r.log.has(hash) || slices.ContainsFunc(r.pipeline, func(p *proposal[S, U]) bool { return p.hash == hash }) {
		return nil, ErrApplied
	}
	if n.config.Admit != nil {
		if err := n.config.Admit(r.id, tip.state, u); err != nil {
			return nil, err
		}
	}
	next, err := n.config.Type.Apply(tip.state, u)
	if err != nil {
		return nil, err
	}
	return &proposal[S, U]{step: Step[U]{tip.Version, u}, hash: hash, next: n.describe(next)}, nil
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
func (n *Node[S, U]) repeat(r *replica[S, U], q *request) {
	q.uncertain = true
	if len(r.pipeline) > 0 {
		last := r.pipeline[len(r.pipeline)-1]
		last.repeats = append(last.repeats, q)
		return
	}
	n.relay(r, delta[S, U]{}, r.everywhere, func(late bool) {
		n.acknowledge(r, &proposal[S, U]{repeats: []*request{q}}, late)
	})
}

// commitWritten commits the first proposals of the root's pipeline.
func (n *Node[S, U]) commitWritten(r *replica[S, U], count int) {
	for range min(count, len(r.pipeline)) {
		n.commit(r)
		r.saved = r.snapshot
	}
}

// commit installs the first proposal, and acknowledges it once it is wherever
// it must be.
func (n *Node[S, U]) commit(r *replica[S, U]) {
	p := r.pipeline[0]
	r.pipeline[0] = nil
	r.pipeline = r.pipeline[1:]
	n.counters.Commits++
	steps := []Step[U]{p.step}
	n.install(r, p.next, steps)
	if !n.root {
		n.save(r, steps)
	}
	d := delta[S, U]{from: p.step.From, updates: []U{p.step.Update}}
	n.relay(r, d, r.Everywhere && !r.HostCommits, func(late bool) { n.acknowledge(r, p, late) })
}

func (n *Node[S, U]) acknowledge(r *replica[S, U], p *proposal[S, U], late bool) {
	if r.HostCommits && r.saveFailed {
		n.answerWriters(p, ErrUnknown)
		return
	}
	if late && n.root {
		// The host may have stamped reads of the old state without our knowing.
		n.raiseTerm()
	}
	n.answerWriters(p, nil)
}

func (n *Node[S, U]) answerWriters(p *proposal[S, U], err error) {
	if p.writer != nil {
		n.finish(p.writer, Reply[S]{Err: err, Stamp: n.stamp()})
	}
	if p.whole != nil {
		n.endPart(p.whole, err)
	}
	if err == nil {
		err = ErrApplied
	}
	for _, q := range p.repeats {
		n.finish(q, Reply[S]{Err: err, Stamp: n.stamp()})
	}
}

// failProposals gives up the pipeline from a position on.
func (n *Node[S, U]) failProposals(r *replica[S, U], from int, err error) {
	failed := r.pipeline[from:]
	r.pipeline = slices.Clone(r.pipeline[:from])
	for _, p := range failed {
		// A repeat may be of an update that was committed before these.
		for _, q := range p.repeats {
			n.abandon(q)
		}
		n.answerWriters(p, err)
	}
}

func storageError(cause error) error {
	return fmt.Errorf("%w: %w", ErrStorage, cause)
}
