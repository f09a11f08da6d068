package overlay

import (
	"slices"
	"time"
)

// causal makes a request wait for what its client has seen: a stamp, or a [Past].
type causal[S, U any] struct {
	*core[S, U]
	leases       *leases[S, U]
	transactions *transactions[S, U]

	early []early
}

// An early request bears a stamp from a term that has not reached this proxy.
type early struct {
	term  uint64
	until time.Duration
	start func()
}

// afterStamp starts a client's request once the clock is past its stamp. A
// stamp that the tree cannot have made is not believed.
func (cs *causal[S, U]) afterStamp(q *request, s Stamp, start func(believed bool)) {
	begin := func() {
		believed := s.Term < cs.clock.Term ||
			s.Term == cs.clock.Term && (s.Count <= cs.clock.Count || s.Count-cs.clock.Count <= maxLeap)
		if believed {
			cs.observe(s)
		}
		if !q.done {
			start(believed)
		}
	}
	if s.Term <= cs.clock.Term || cs.root {
		begin()
		return
	}
	cs.early = append(cs.early, early{s.Term, min(q.deadline, cs.now+cs.leases.length()), begin})
}

// startEarly starts the requests whose term has come, or would have by now.
func (cs *causal[S, U]) startEarly() {
	waiting := cs.early[:0]
	for _, e := range cs.early {
		if e.term <= cs.clock.Term || e.until <= cs.now {
			e.start()
		} else {
			waiting = append(waiting, e)
		}
	}
	clear(cs.early[len(waiting):])
	cs.early = waiting
}

// ReadAfter starts a causal read, which sees all that a past has seen or depends
// on. The proxy answers by itself if it has caught up. The read's level is not used.
func (n *Node[S, U]) ReadAfter(read Read, past Past) {
	n.input()
	n.counters.Reads++
	q := n.requests.open(read.Object, nil, read.Request, read.Timeout)
	if q == nil {
		return
	}
	start := func() {
		r := n.replica(read.Object)
		n.reads.pause(r, n.causal.causalWaiter(r, q, read.After, past), 1)
		n.reads.refresh(r)
	}
	if past.Unlisted {
		n.causal.afterSettling(q, start)
	} else {
		start()
	}
}

func (cs *causal[S, U]) causalWaiter(r *replica[S, U], q *request, stamp Stamp, past Past) *waiter {
	w := &waiter{request: q, stamp: stamp}
	since := never
	if past.Unlisted || past.Settled {
		since = cs.now
	}
	for _, m := range past.Marks {
		switch {
		case m.Object != r.id:
			since = max(since, cs.heldSince(m))
		case !r.includes(m.Version):
			since = cs.now
			w.least = m.Version.Number
		}
	}
	w.maxAge = cs.now - since
	if since == never {
		w.maxAge = forever
	}
	return w
}

// caughtUp reports whether a causal read has the version that its client saw, or
// never will: whatever is committed is in a copy that is current a lease later.
// The version is not asked of other proxies, so a forged one delays nobody else.
func (cs *causal[S, U]) caughtUp(r *replica[S, U], w *waiter, asOf time.Duration) bool {
	return r.Version.Number >= w.least || asOf > w.arrived+plusDrift(cs.leases.length())
}

// includes reports whether the state is a version or follows it, as far as is known.
func (r *replica[S, U]) includes(v Version) bool {
	same := func(held Version) bool { return v.History == Hash{} || held.is(v) }
	if v.Number >= r.Version.Number {
		return v.Number == r.Version.Number && same(r.Version)
	}
	if step, ok := r.log.from(v.Number); ok {
		return same(step.From)
	}
	return !r.HostCommits // only there can a version be lost
}

// heldSince returns a time by which a version that a client has seen was committed.
func (cs *causal[S, U]) heldSince(m Mark) time.Duration {
	r := cs.replicas[m.Object]
	if r == nil || !r.includes(m.Version) {
		return cs.now
	}
	if step, ok := r.log.from(m.Version.Number); ok {
		return step.at
	}
	return r.installed
}

// SubmitAfter is [Node.Submit] for a client with a past, all of which is settled
// before the update is ordered. On success, the new version alone stands for it.
func (n *Node[S, U]) SubmitAfter(s Submission[U], past Past) {
	n.input()
	if q := n.requests.open(s.Object, nil, s.Request, s.Timeout); q != nil {
		n.causal.afterStamp(q, s.After, func(bool) {
			n.causal.afterPast(q, past, []ID{s.Object}, func() {
				n.updates.enqueue(submission[U]{request: q, update: s.Update})
			})
		})
	}
}

// afterPast calls start once a past is settled, apart from the objects that are
// about to be updated. A version that is a lease old is settled already.
func (cs *causal[S, U]) afterPast(q *request, past Past, updated []ID, start func()) {
	if past.Unlisted || slices.ContainsFunc(past.Marks, func(m Mark) bool {
		implied := len(updated) <= 1 && slices.Contains(updated, m.Object)
		return !implied && cs.heldSince(m) >= cs.now-plusDrift(cs.leases.length())
	}) {
		cs.afterSettling(q, start)
	} else {
		start()
	}
}

// afterSettling calls start once all that the root has committed is settled.
func (cs *causal[S, U]) afterSettling(q *request, start func()) {
	cs.transactions.startMulti(&multiRequest[S, U]{request: q, purpose: settling, done: func([]part[S, U]) error {
		if !q.done {
			start()
		}
		return nil
	}})
}
