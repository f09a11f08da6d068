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
	relaxed bool
	// firstFloor is the floor that it had before it was relaxed.
	firstFloor uint64
	// base is the copy that we took responsibility for: the reply builds on it.
	base snapshot[S]
}

func (rd *reads[S, U]) sendPoll(r *replica[S, U], via *session, n need) {
	m := &poll{tag: rd.tag(), need: n, have: r.Version, reads: rd.demand(r).takeUnsent()}
	rd.counters.PollsSent++
	if len(r.polls) == 0 {
		r.weakFirst, r.declined = false, false
		rd.send(via, r.id, m)
	} else {
		rd.send(via, r.id, (*extraPoll)(m))
	}
	r.polls = append(r.polls, &pollInFlight[S]{tag: m.tag, via: via, sent: rd.now, need: n, base: r.snapshot})
}

// pollNeed returns what a poll must ask for to serve all waiters. With weakFirst it
// leaves out those that need the host, if there are others.
func (r *replica[S, U]) pollNeed(weakFirst bool) need {
	weakFirst = weakFirst && slices.ContainsFunc(r.waiters, func(w *waiter) bool { return !w.host })
	return r.needOf(func(w *waiter) bool { return !weakFirst || !w.host })
}

func (r *replica[S, U]) needOf(chosen func(*waiter) bool) need {
	strictest := need{maxAge: forever, floor: r.Version.Number}
	for _, w := range r.waiters {
		if chosen(w) {
			strictest = strictest.and(w.need)
		}
	}
	if strictest.maxAge != forever {
		strictest.maxAge = minusDrift(strictest.maxAge) // the reply's age comes with the drift added
	}
	return strictest
}

// relaxPoll ends a poll whose readers have gone, or that keeps reads which need no
// host waiting for one. It sends the poll again, with the same tag and a weaker need,
// which the neighbour can meet at once. Forgetting the poll would not free the later
// hops, and would waste a large reply that is on its way.
func (rd *reads[S, U]) relaxPoll(r *replica[S, U], p *pollInFlight[S]) {
	overdue := rd.now-p.sent >= rd.leases.length()/3
	left := r.pollNeed(overdue)
	weaker := need{host: p.host && left.host, maxAge: max(p.maxAge, left.maxAge), floor: min(p.floor, left.floor)}
	if weaker.host {
		weaker.after = p.after
	}
	if weaker == p.need || weaker.host == p.host && !overdue {
		return
	}
	r.weakFirst = overdue
	p.firstFloor = max(p.firstFloor, p.floor)
	p.need, p.relaxed = weaker, true
	rd.send(p.via, r.id, &poll{tag: p.tag, need: weaker, have: p.base.Version})
}

// onPoll pauses a poll, which replaces the neighbour's earlier ones unless it is extra.
func (rd *reads[S, U]) onPoll(s *session, id ID, m *poll, extra bool) {
	if m.tag <= s.lastPoll {
		rd.onRelaxedPoll(s, id, m)
		return
	}
	s.lastPoll = m.tag
	rd.counters.PollsReceived++
	r := rd.replica(id)
	if rd.toward(r) == s {
		return // it crossed a migration, and the sender is about to learn of that
	}
	kept := 0
	if extra {
		kept = 2 * maxPolls // the sender may have given some up
	}
	r.dropPolls(s, kept)
	rd.pause(r, &waiter{need: m.need, from: s, tag: m.tag, have: m.have, extra: extra}, int(min(m.reads, maxRequests<<8)))
}

// dropPolls forgets all but the latest few of a neighbour's polls.
func (r *reading[S]) dropPolls(from *session, kept int) {
	for i, w := range slices.Backward(r.waiters) {
		if w.from != from {
			continue
		}
		if kept--; kept < 0 {
			r.waiters = slices.Delete(r.waiters, i, i+1)
		}
	}
}

// findPoll returns the index of a poll in flight, or -1.
func (r *reading[S]) findPoll(via *session, tag uint64) int {
	return slices.IndexFunc(r.polls, func(p *pollInFlight[S]) bool { return p.tag == tag && p.via == via })
}

// takePoll ends the poll that a reply is for, and those that it has overtaken and that need no host.
func (r *reading[S]) takePoll(via *session, tag uint64) *pollInFlight[S] {
	i := r.findPoll(via, tag)
	if i < 0 {
		return nil
	}
	answered := r.polls[i]
	r.polls = slices.DeleteFunc(r.polls, func(p *pollInFlight[S]) bool {
		return p == answered || p.tag < tag && !p.host
	})
	return answered
}

// onRelaxedPoll does nothing if the poll has been answered.
func (rd *reads[S, U]) onRelaxedPoll(s *session, id ID, m *poll) {
	r := rd.replica(id)
	for _, w := range r.waiters {
		if w.from == s && w.tag == m.tag {
			w.need = rd.monotonic(r, m.need)
		}
	}
}

func (rd *reads[S, U]) answerPoll(r *replica[S, U], w *waiter, a *answer[S]) {
	d := r.deltaTo(a.snapshot, w.have)
	if rd.decline(r, w, d) {
		return
	}
	if d.empty() {
		rd.counters.RepliesSame++
	}
	age := min(plusDrift(max(w.arrived-a.asOf, 0)), forever)
	reply := &pollReply{tag: w.tag, age: age, fromHost: a.fromHost, stamp: a.stamp, written: a.written}
	if rd.revision(w.from) >= flowRevision {
		reply.via = a.via
	}
	rd.sendDelta(w.from, r.id, reply, d)
}

func (rd *reads[S, U]) onPollReply(s *session, id ID, m *pollReply, d delta[S, U]) error {
	r := rd.replicas[id]
	if r == nil {
		return nil
	}
	p := r.takePoll(s, m.tag)
	if p == nil {
		return nil
	}
	if !d.whole && !p.relaxed {
		r.roundTrip.add(rd.now - p.sent)
	}
	rd.touch(r)
	if p.relaxed && !r.held() && (m.age > rd.leases.length() || rd.endVersion(d).Number < p.firstFloor) {
		return nil // it may be older than a copy that was evicted
	}
	confirmed, err := rd.absorbReply(r, p, d)
	if err != nil || r.dispute != nil {
		return err
	}
	// A cluster needs a member whose read reached the host. A poll that was sent
	// for weaker reads has none, even if the host happened to answer it.
	a := answer[S]{confirmed, max(p.sent-m.age, never), m.fromHost && p.host, m.stamp, m.written, s.link, m.via}
	r.asOf = max(r.asOf, a.asOf)

	// A host answers below the poll's floor only if that version was lost.
	lost := a.Version.Number < p.floor
	overtaken := r.lastHostPollBefore(p.tag)
	first := true
	r.waiters = slices.DeleteFunc(r.waiters, func(w *waiter) bool {
		reachesFloor := a.Version.Number >= w.floor || lost && w.arrived <= p.sent
		if w.gone() || !rd.suits(r, w, &a) || !reachesFloor || w.host && w.arrived <= overtaken {
			return false
		}
		if w.host && first {
			first = false
			w.extra = false // it opens the cluster, so it is answered at any size
		}
		rd.countExchange(w.from, s)
		rd.answer(r, w, &a)
		return true
	})
	return nil
}

// absorbReply updates the copy, and returns exactly the state that was
// confirmed. Pushes may have taken the copy beyond that.
func (rd *reads[S, U]) absorbReply(r *replica[S, U], p *pollInFlight[S], d delta[S, U]) (snapshot[S], error) {
	confirmed := p.base
	number := d.from.Number + uint64(len(d.updates))
	if d.whole {
		confirmed = rd.describe(d.state)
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
		err = rd.copies.absorb(r, d, overrule) // what has overtaken the reply was examined as it came
	} else {
		_, err = rd.forks.absorbFrom(p.via, r, d, overrule)
	}
	if err != nil || r.dispute != nil {
		return confirmed, err
	}
	if r.Version != before {
		rd.pushes.relay(r, d, r.everywhere, nil)
	}
	switch {
	case d.whole:
		return confirmed, nil
	case r.Version.Number == number:
		return r.snapshot, nil
	}
	confirmed, _, err = rd.copies.replay(p.base, d)
	return confirmed, err
}
