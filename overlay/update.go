package overlay

import "time"

// updates takes each update to the proxy that orders it, and commits it there.
type updates[S, U any] struct {
	*core[S, U]
	copies       *copies[S, U]
	disk         *disk[S, U]
	leases       *leases[S, U]
	migration    *migration[S, U]
	pushes       *pushes[S, U]
	recovery     *recovery[S, U]
	requests     *requests[S, U]
	transactions *transactions[S, U]
}

// A Submission asks for an update. Success means that the update is durable,
// and that no proxy will answer a [Fresh] or [Linearizable] read without it.
type Submission[U any] struct {
	// Request is the caller's name for it, and comes back in the Reply.
	Request uint64
	Object  ID
	Update  U
	// After is the latest stamp that the client was given.
	After Stamp
	// Timeout is at most ten minutes, which is also the default.
	Timeout time.Duration
}

// A submission is a request that goes its own way through the tree, merged
// with no other: an update, or else the question who hosts an object.
type submission[U any] struct {
	*request
	update U
	locate bool
}

// updating is a replica's part in updates.
type updating[S, U any] struct {
	// queue holds the submissions that can go nowhere yet.
	queue []submission[U]
	// pipeline holds the updates that are ordered here but not yet committed.
	pipeline []*proposal[S, U]
	rounds   []*objectRound
}

// Submit starts an update.
func (n *Node[S, U]) Submit(s Submission[U]) { n.SubmitAfter(s, Past{}) }

// Locate asks which proxy hosts an object. It does not count as demand.
func (n *Node[S, U]) Locate(request uint64, object ID, timeout time.Duration) {
	n.input()
	if q := n.requests.open(object, nil, request, timeout); q != nil {
		n.updates.enqueue(submission[U]{request: q, locate: true})
	}
}

func (up *updates[S, U]) onSubmit(s *session, id ID, m *submit, d delta[S, U]) error {
	if len(d.updates) > 1 {
		return errProtocol
	}
	sub := submission[U]{request: up.requests.open(id, s, m.tag, m.timeout), locate: len(d.updates) == 0}
	if !sub.locate {
		sub.update = d.updates[0]
	}
	if sub.request != nil {
		up.enqueue(sub)
	}
	return nil
}

func (up *updates[S, U]) enqueue(s submission[U]) {
	r := up.replica(s.object)
	r.queue = append(r.queue, s)
}

// placeSubmissions moves the queue along, in order, as far as it will go.
func (up *updates[S, U]) placeSubmissions(r *replica[S, U]) {
	for len(r.queue) > 0 && (r.queue[0].done || up.place(r, r.queue[0])) {
		r.queue[0] = submission[U]{}
		r.queue = r.queue[1:]
	}
}

// place reports whether it could deal with a submission now. Most updates go
// straight to the root: it has the last word on their order, so a detour by
// the host would add nothing.
func (up *updates[S, U]) place(r *replica[S, U], s submission[U]) bool {
	forHost := s.locate || r.HostCommits
	switch {
	case forHost && !up.hosts(r):
		return up.forward(s, up.toward(r))
	case !forHost && !up.root:
		return up.forward(s, up.parent)
	case !up.leases.leased() || s.locate && !up.regionAllowed(r):
		return false
	case s.locate:
		up.requests.finish(s.request, Reply[S]{Host: up.config.Self})
		return true
	}
	return up.mayPropose(r) && up.propose(r, s)
}

func (up *updates[S, U]) forward(s submission[U], via *session) bool {
	if via == nil || !via.open {
		return false
	}
	up.countExchange(s.from, via)
	s.uncertain = !s.locate
	timeout := up.requests.markForwarded(s.request, via)
	var d delta[S, U]
	if !s.locate {
		d.updates = []U{s.update}
	}
	up.sendDelta(via, s.object, &submit{tag: s.viaTag, timeout: timeout}, d)
	return true
}

func (up *updates[S, U]) onOutcome(s *session, m *outcome) {
	if q := s.forwarded[m.tag]; q != nil {
		up.requests.finish(q, Reply[S]{Err: m.err, Stamp: up.clock, Host: m.host})
	}
}
