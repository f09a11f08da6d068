package overlay

import (
	"slices"
	"time"
)

// reads answers each read from the copy if its level allows, and polls for the rest.
type reads[S, U any] struct {
	*core[S, U]
	cache     *cache[S, U]
	causal    *causal[S, U]
	copies    *copies[S, U]
	disk      *disk[S, U]
	forks     *forks[S, U]
	interests *interests[S, U]
	leases    *leases[S, U]
	pushes    *pushes[S, U]
	requests  *requests[S, U]

	pacer pacer[S, U]
}

// A Level is the consistency that a read asks for.
type Level uint8

const (
	// Linearizable reads behave as if there were one copy. They wait for the
	// next poll to the host, which they all share.
	Linearizable Level = iota
	// Cluster reads have the paper's cluster consistency. They share the poll
	// that is in flight, unless their stamp shows that it is too old for them.
	Cluster
	// Fresh reads see every update that was acknowledged before they began, and
	// never go back on one proxy. A subscriber answers them itself.
	Fresh
	// Bounded reads see every update that was acknowledged more than
	// [Read.Bound] before they began.
	Bounded
	// Local reads never go back on one proxy.
	Local
)

// A Read asks for an object's state.
type Read struct {
	// Request is the caller's name for the read, and comes back in the Reply.
	Request uint64
	Object  ID
	Level   Level
	Bound   time.Duration
	// After is the latest stamp that the client was given.
	After Stamp
	// Clients is how many readers this read stands for, if more than one.
	Clients int
	// Timeout is at most ten minutes, which is also the default.
	Timeout time.Duration
}

// A need is what an answer must satisfy. Every level is a need, and so is any
// mix of levels, which lets one poll serve them all.
type need struct {
	// host asks for the very state that the host held, at a stamp past after.
	host  bool
	after Stamp
	// maxAge is how long before the asking the state may have been current.
	maxAge time.Duration
	// floor is the lowest version number that will do.
	floor uint64
}

func (a need) and(b need) need {
	return need{a.host || b.host, later(a.after, b.after), min(a.maxAge, b.maxAge), max(a.floor, b.floor)}
}

func (r Read) need() need {
	switch r.Level {
	case Cluster:
		return need{host: true, after: r.After, maxAge: forever}
	case Fresh:
		return need{}
	case Bounded:
		return need{maxAge: minusDrift(min(max(r.Bound, 0), forever))}
	case Local:
		return need{maxAge: forever}
	default:
		return need{host: true}
	}
}

// A waiter is a paused read: a client's, a neighbour's poll, or with neither a
// refresh that nobody waits for.
type waiter struct {
	need
	arrived time.Duration

	request *request
	stamp   Stamp  // the client's, to be handed back
	least   uint64 // the version that a causal reader has seen
	then    func() // if set, is called in place of a reply

	from  *session
	tag   uint64
	have  Version
	extra bool // it came as an extraPoll, and may be declined
	// weighedAt is the last version from which its reply was found to be small.
	weighedAt uint64

	// floorChecked says that all which the root had committed when it came has reached this host.
	floorChecked bool
}

func (w *waiter) gone() bool {
	return w.request != nil && w.request.done || w.from != nil && !w.from.open
}

// reading is a replica's paused reads, and the polls that they wait for.
type reading[S any] struct {
	waiters   []*waiter
	polls     []*pollInFlight[S] // oldest first, and all on one link
	roundTrip tripTime
	pollDue   time.Duration // see [pacer]
	// declined stops further polls until those in flight have ended.
	declined bool
	// weakFirst gives the next poll to the reads that need no host.
	weakFirst bool
	// floorCheck is the host's last question to the root: see [reads.checkFloors].
	floorCheck *request
}

// An answer is a state, and what is known about it.
type answer[S any] struct {
	snapshot[S]
	asOf time.Duration
	// fromHost says that the host held this state at stamp, and since written.
	fromHost       bool
	stamp, written Stamp
	// via and beyond are as in a [Flow].
	via, beyond Link
}

// satisfies reports whether the answer meets all of a need but its floor.
func (a *answer[S]) satisfies(w *waiter) bool {
	if w.host && (!a.fromHost || a.stamp.Compare(w.after) <= 0) {
		return false
	}
	return w.maxAge == forever || a.asOf >= w.arrived-w.maxAge
}

// Read starts a read.
func (n *Node[S, U]) Read(read Read) {
	n.input()
	clients := max(read.Clients, 1)
	n.counters.Reads += uint64(clients)
	q := n.requests.open(read.Object, nil, read.Request, read.Timeout)
	if q == nil {
		return
	}
	n.causal.afterStamp(q, read.After, func(believed bool) {
		w := &waiter{need: read.need(), request: q, stamp: read.After}
		if !believed {
			w.after, w.stamp = Stamp{}, Stamp{}
			if w.host {
				w.maxAge = 0
			}
		}
		r := n.replica(read.Object)
		if read.Level == Bounded {
			n.subscriptions.boundMissed(r, w)
		}
		n.reads.pause(r, w, clients)
		if read.Level == Local {
			n.reads.refresh(r)
		}
	})
}

// Served reports reads that the caller answered from a [Copy]. They keep the
// object in the cache, and may earn it a subscription.
func (n *Node[S, U]) Served(id ID, reads int) {
	n.input()
	if r := n.replicas[id]; r != nil {
		n.reads.countReads(r, nil, false, reads)
		n.reads.refresh(r)
		n.touch(r)
	}
}

// refresh polls for a copy that is read but not kept current, so that even
// local reads see an update before long.
func (rd *reads[S, U]) refresh(r *replica[S, U]) {
	if !rd.copies.current(r) && r.asOf < rd.now-rd.leases.length() &&
		!slices.ContainsFunc(r.waiters, func(w *waiter) bool { return w.maxAge != forever }) {
		r.waiters = append(r.waiters, &waiter{arrived: rd.now})
	}
}

// monotonic tightens a need, so that no answer is older than what this proxy has seen.
func (rd *reads[S, U]) monotonic(r *replica[S, U], n need) need {
	n.floor = max(n.floor, r.Version.Number, rd.cache.floorOf(r.id))
	// A copy that was evicted before the floors reach back may have been newer than
	// a cached one, though not than the host's of a lease ago.
	unshown := !r.held() || rd.interests.outrun(r)
	if unshown && n.host {
		n.maxAge = min(n.maxAge, minusDrift(rd.leases.length()))
	} else if unshown {
		n.maxAge = 0
	}
	return n
}

// pause queues a read.
func (rd *reads[S, U]) pause(r *replica[S, U], w *waiter, reads int) {
	w.arrived = rd.now
	w.need = rd.monotonic(r, w.need)
	if len(r.polls) > 0 && (w.host || !rd.copies.current(r)) {
		rd.counters.ReadsPaused += uint64(reads)
	}
	rd.countReads(r, w.from, w.host, reads)
	r.meterNeed(w.need)
	r.waiters = append(r.waiters, w)
}

// serveWaiters answers the reads that the copy satisfies, and polls for the rest.
func (rd *reads[S, U]) serveWaiters(r *replica[S, U]) {
	toward := rd.toward(r)
	if len(r.polls) > 0 && r.polls[0].via != toward {
		r.polls = nil
	}
	if len(r.waiters) > 0 {
		rd.answerFromCopy(r)
		rd.declineEarly(r)
		rd.checkFloors(r)
	}
	needsPoll := func(w *waiter) bool { return rd.needsPoll(r, w) }
	switch {
	case r.dispute != nil:
	case len(r.polls) > 0:
		for _, p := range r.polls {
			rd.relaxPoll(r, p)
		}
		rd.pollAgain(r)
	case toward != nil && toward.open && slices.ContainsFunc(r.waiters, needsPoll):
		rd.sendPoll(r, toward, r.pollNeed(r.weakFirst))
	}
}

// needsPoll is false for a causal read of a copy that is current, which waits for its push.
func (rd *reads[S, U]) needsPoll(r *replica[S, U], w *waiter) bool {
	return w.least == 0 || !rd.copies.current(r)
}

func (rd *reads[S, U]) answerFromCopy(r *replica[S, U]) {
	own := answer[S]{snapshot: r.snapshot, asOf: rd.copies.asOf(r)}
	if rd.copies.authoritative(r) && rd.regionAllowed(r) {
		own.fromHost, own.stamp, own.written = true, rd.stamp(), r.written
	}
	r.waiters = slices.DeleteFunc(r.waiters, func(w *waiter) bool {
		switch {
		case w.gone():
		case r.dispute != nil && w.from != nil:
			return false // a branch that may be lost is not passed on
		case rd.suits(r, w, &own) && (own.Version.Number >= w.floor || rd.floorIsLost(r, w)):
			if own.fromHost && w.from != nil {
				rd.counters.PollsHosted++
			}
			rd.countExchange(w.from, nil)
			rd.answer(r, w, &own)
		default:
			return false
		}
		return true
	})
}

// suits reports whether an answer will do for a read, but for its floor.
func (rd *reads[S, U]) suits(r *replica[S, U], w *waiter, a *answer[S]) bool {
	return a.satisfies(w) && rd.causal.caughtUp(r, w, a.asOf)
}

func (rd *reads[S, U]) answer(r *replica[S, U], w *waiter, a *answer[S]) {
	rd.countFlow(w.from, a)
	switch {
	case w.from != nil:
		rd.answerPoll(r, w, a)
	case w.then != nil:
		rd.disk.afterSave(r, w.then)
	case w.request != nil:
		reply := Reply[S]{State: r.state, Stamp: w.stamp}
		if w.host {
			reply.State, reply.Stamp = a.state, later(w.stamp, a.written)
		}
		if rd.disk.isSaved(r) {
			rd.requests.finish(w.request, reply)
		} else {
			rd.disk.afterSave(r, func() { rd.requests.finish(w.request, reply) })
		}
	}
}
