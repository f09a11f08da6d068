package overlay

import (
	"slices"
	"time"
)

// margin is by how much reads must outnumber writes to start a subscription,
// and writes reads to end one.
const margin = 1.5

// subscription says who pushes an object's updates to whom. The proxies on the
// way from the root to the host are always subscribed.
type subscription struct {
	// everywhere is set while the parent pushes to all its children unasked.
	everywhere bool
	subscribed bool
	// fedBatch saves the state with which the pushes began.
	fedBatch    uint64
	subscribers []*session

	// subscribing is the parent that owes us an answer, and askers are the
	// children to whom we owe one.
	subscribing *session
	askers      []asker
	askAgain    time.Duration
	// subscribersEnd is when no proxy can still think itself subscribed to an
	// object whose host has begun to commit.
	subscribersEnd time.Duration
}

type asker struct {
	session *session
	have    Version
}

func (r *replica[S, U]) addSubscriber(child *session) {
	if r.removeLaggard(child); !slices.Contains(r.subscribers, child) {
		r.subscribers = append(r.subscribers, child)
	}
}

func (s *subscription) removeSubscriber(child *session) bool {
	i := slices.Index(s.subscribers, child)
	if i >= 0 {
		s.subscribers = slices.Delete(s.subscribers, i, i+1)
	}
	return i >= 0
}

// reviewSubscription answers the children that asked for one, and starts or
// ends our own as demand suggests.
func (n *Node[S, U]) reviewSubscription(r *replica[S, U]) {
	if r.subscribing != n.parent {
		r.subscribing = nil
	}
	if len(r.askers) > 0 && (n.fed(r) || r.HostCommits || n.now < r.askAgain || r.dispute != nil) {
		n.answerAskers(r)
	}
	if r.dispute != nil {
		return
	}
	if n.root || r.everywhere || r.HostCommits || r.subscribing != nil || n.parent == nil || !n.parent.open {
		return
	}
	switch d := n.demand(r); {
	case r.subscribed:
		if !r.pinned() && n.now >= r.heldUntil && d.writes > d.reads+margin {
			n.unsubscribe(r)
		}
	case len(r.askers) > 0 || n.now >= r.askAgain && (n.now < r.heldUntil || r.held() && d.reads > d.writes+margin):
		r.subscribing = n.parent
		n.send(n.parent, r.id, &subscribe{have: r.Version})
	}
}

func (n *Node[S, U]) onSubscribe(s *session, id ID, m *subscribe) {
	r := n.replica(id)
	if !r.pinned() && !n.mayPin() {
		n.send(s, id, &subscribed{})
		return
	}
	r.askers = slices.DeleteFunc(r.askers, func(a asker) bool { return a.session == s || !a.session.open })
	r.askers = append(r.askers, asker{s, m.have})
	n.classify(r)
}

func (n *Node[S, U]) answerAskers(r *replica[S, U]) {
	for _, a := range r.askers {
		if !a.session.open {
			continue
		}
		if !n.fed(r) || r.everywhere || r.HostCommits || !r.held() || n.doubts(r) || a.have.Number > r.Version.Number {
			n.send(a.session, r.id, &subscribed{})
			continue
		}
		r.addSubscriber(a.session)
		n.sendDelta(a.session, r.id, &subscribed{granted: true}, r.deltaTo(r.snapshot, a.have))
	}
	r.askers = nil
}

func (n *Node[S, U]) onSubscribed(s *session, id ID, m *subscribed, d delta[S, U]) error {
	r := n.replica(id)
	r.subscribing = nil
	if !m.granted {
		r.askAgain = n.now + n.leaseLength
		return nil
	}
	return n.startFeed(s, r, d)
}

// startFeed absorbs the delta after which the parent pushes every update. A copy
// in dispute turns the pushes down.
func (n *Node[S, U]) startFeed(parent *session, r *replica[S, U], d delta[S, U]) error {
	taken, err := n.absorbFrom(parent, r, d, true)
	if err != nil {
		return err
	}
	if !taken {
		n.unsubscribe(r)
		return nil
	}
	if !n.fed(r) {
		r.fedBatch = r.batch
	}
	r.subscribed = true
	r.stopTrailing()
	if !d.empty() || r.HostCommits {
		n.relay(r, d, r.everywhere, nil)
	}
	return nil
}

func (n *Node[S, U]) unsubscribe(r *replica[S, U]) {
	r.asOf = n.asOf(r)
	r.subscribed = false
	if n.parent != nil {
		n.send(n.parent, r.id, &unsubscribe{})
	}
}

func (n *Node[S, U]) onUnsubscribe(s *session, id ID) {
	// If it crossed a handover, the child is the host and stays subscribed.
	if r := n.replicas[id]; r != nil && r.below != s && r.removeSubscriber(s) {
		n.touch(r)
	}
}
