package overlay

import (
	"slices"
	"time"
)

// A pollInFlight stands for all the reads that are paused behind it.
type pollInFlight[S any] struct {
	tag  uint64
	via  *session
	sent time.Duration
	need
	// base is the copy that we took responsibility for: the reply builds on it.
	base snapshot[S]
}

func (n *Node[S, U]) sendPoll(r *replica[S, U], via *session) {
	strictest := need{maxAge: forever, floor: r.Version.Number}
	for _, w := range r.waiters {
		strictest = strictest.and(w.need)
	}
	if strictest.maxAge != forever {
		strictest.maxAge = trimmed(strictest.maxAge) // the reply's age comes padded
	}
	r.poll = &pollInFlight[S]{tag: n.tag(), via: via, sent: n.now, need: strictest, base: r.snapshot}
	n.counters.PollsSent++
	n.send(via, r.id, &poll{tag: r.poll.tag, need: strictest, have: r.Version, reads: n.demand(r).takeUnsent()})
}

func (n *Node[S, U]) onPoll(s *session, id ID, m *poll) {
	n.counters.PollsReceived++
	r := n.replica(id)
	if n.toward(r) == s {
		return // it crossed a migration, and the sender is about to learn of that
	}
	r.waiters = slices.DeleteFunc(r.waiters, func(w *waiter) bool { return w.from == s })
	n.pause(r, &waiter{need: m.need, from: s, tag: m.tag, have: m.have}, int(min(m.reads, maxRequests<<8)))
}

func (n *Node[S, U]) answerPoll(r *replica[S, U], w *waiter, a *answer[S]) {
	d := r.deltaTo(a.snapshot, w.have)
	if d.empty() {
		n.counters.RepliesSame++
	}
	age := min(padded(max(w.arrived-a.asOf, 0)), forever)
	n.sendDelta(w.from, r.id, &pollReply{tag: w.tag, age: age, fromHost: a.fromHost, stamp: a.stamp, written: a.written}, d)
}

func (n *Node[S, U]) onPollReply(s *session, id ID, m *pollReply, d delta[S, U]) error {
	r := n.replicas[id]
	if r == nil || r.poll == nil || r.poll.tag != m.tag || r.poll.via != s {
		return nil
	}
	p := r.poll
	r.poll = nil
	n.touch(r)
	confirmed, err := n.absorbReply(r, p, d)
	if err != nil || r.dispute != nil {
		return err
	}
	// A cluster needs a member whose read reached the host. A poll that was sent
	// for weaker reads has none, even if the host happened to answer it.
	a := answer[S]{confirmed, max(p.sent-m.age, never), m.fromHost && p.host, m.stamp, m.written}
	r.asOf = max(r.asOf, a.asOf)

	// A host answers below the poll's floor only if that version was lost.
	lost := a.Version.Number < p.floor
	r.waiters = slices.DeleteFunc(r.waiters, func(w *waiter) bool {
		ok := !w.gone() && a.satisfies(w) && n.caughtUp(r, w, a.asOf) && (a.Version.Number >= w.floor || lost && w.arrived <= p.sent)
		if ok {
			n.countExchange(w.from, s)
			n.answer(r, w, &a)
		}
		return ok
	})
	return nil
}

// absorbReply updates the copy, and returns exactly the state that was
// confirmed. Pushes may have taken the copy beyond that.
func (n *Node[S, U]) absorbReply(r *replica[S, U], p *pollInFlight[S], d delta[S, U]) (snapshot[S], error) {
	confirmed, number := p.base, d.from.Number+uint64(len(d.updates))
	if d.whole {
		confirmed = n.describe(d.state)
		number = confirmed.Version.Number
	} else if !d.from.is(p.base.Version) {
		return confirmed, errProtocol
	}
	if d.empty() {
		return confirmed, nil
	}
	before := r.Version
	overrule := r.below == nil && (number >= before.Number || number < p.floor)
	var err error
	if before != p.base.Version && number <= before.Number {
		err = n.absorb(r, d, overrule) // what has overtaken the reply was examined as it came
	} else {
		_, err = n.absorbFrom(p.via, r, d, overrule)
	}
	if err != nil || r.dispute != nil {
		return confirmed, err
	}
	if r.Version != before {
		n.relay(r, d, r.everywhere, nil)
	}
	switch {
	case d.whole:
		return confirmed, nil
	case r.Version.Number == number:
		return r.snapshot, nil
	}
	confirmed, _, err = n.replay(p.base, d)
	return confirmed, err
}
