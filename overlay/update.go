package overlay

import "time"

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
	if q := n.open(object, nil, request, timeout); q != nil {
		n.enqueue(submission[U]{request: q, locate: true})
	}
}

func (n *Node[S, U]) onSubmit(s *session, id ID, m *submit, d delta[S, U]) error {
	if len(d.updates) > 1 {
		return errProtocol
	}
	sub := submission[U]{request: n.open(id, s, m.tag, m.timeout), locate: len(d.updates) == 0}
	if !sub.locate {
		sub.update = d.updates[0]
	}
	if sub.request != nil {
		n.enqueue(sub)
	}
	return nil
}

func (n *Node[S, U]) enqueue(s submission[U]) {
	r := n.replica(s.object)
	r.queue = append(r.queue, s)
}

// placeSubmissions moves the queue along, in order, as far as it will go.
func (n *Node[S, U]) placeSubmissions(r *replica[S, U]) {
	for len(r.queue) > 0 && (r.queue[0].done || n.place(r, r.queue[0])) {
		r.queue[0] = submission[U]{}
		r.queue = r.queue[1:]
	}
}

// place reports whether it could deal with a submission now. Most updates go
// straight to the root: it has the last word on their order, so a detour by
// the host would add nothing.
func (n *Node[S, U]) place(r *replica[S, U], s submission[U]) bool {
	forHost := s.locate || r.HostCommits
	switch {
	case forHost && !n.hosts(r):
		return n.forward(s, n.toward(r))
	case !forHost && !n.root:
		return n.forward(s, n.parent)
	case !n.leased() || s.locate && !n.lawful(r):
		return false
	case s.locate:
		n.finish(s.request, Reply[S]{Host: n.config.Self})
		return true
	}
	return n.mayPropose(r) && n.propose(r, s)
}

func (n *Node[S, U]) forward(s submission[U], via *session) bool {
	if via == nil || !via.open {
		return false
	}
	n.countExchange(s.from, via)
	s.uncertain = !s.locate
	timeout := n.entrust(s.request, via)
	var d delta[S, U]
	if !s.locate {
		d.updates = []U{s.update}
	}
	n.sendDelta(via, s.object, &submit{tag: s.viaTag, timeout: timeout}, d)
	return true
}

func (n *Node[S, U]) onOutcome(s *session, m *outcome) {
	if q := s.forwarded[m.tag]; q != nil {
		n.finish(q, Reply[S]{Err: m.err, Stamp: n.clock, Host: m.host})
	}
}
