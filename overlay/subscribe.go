package overlay

import (
	"slices"
	"time"
)

// subscriptions decides who is pushed which updates: all of them, or batches.
type subscriptions[S, U any] struct {
	*core[S, U]
	cache    *cache[S, U]
	copies   *copies[S, U]
	disk     *disk[S, U]
	forks    *forks[S, U]
	leases   *leases[S, U]
	pushes   *pushes[S, U]
	recovery *recovery[S, U]
}

// margin is by how much reads must outnumber writes to start a subscription,
// and writes reads to end one.
const margin = 1.5

// subscription says who pushes an object's updates to whom. The proxies on the
// way from the root to the host are always subscribed.
type subscription struct {
	// everywhere is set while the parent pushes to all its children unasked.
	everywhere  bool
	subscribed  bool
	subscribers []*session

	// subscribing is the parent that owes us an answer, and askers are the
	// children to whom we owe one.
	subscribing        *session
	pendingSubscribers []pendingSubscriber
	askAgain           time.Duration
	// subscribersEnd is when no proxy can still think itself subscribed to an
	// object whose host has begun to commit.
	subscribersEnd time.Duration
}

type pendingSubscriber struct {
	session *session
	have    Version
}

// servesChildren reports whether some child hosts the object, or is pushed its updates.
func (r *replica[S, U]) servesChildren() bool {
	return r.below != nil || len(r.subscribers)+len(r.lagSubscribers) > 0
}

func (r *replica[S, U]) isPushedTo(child *session) bool {
	return r.everywhere || r.below == child || slices.Contains(r.subscribers, child) ||
		slices.ContainsFunc(r.lagSubscribers, func(l lagSubscriber) bool { return l.session == child })
}

func (r *replica[S, U]) addSubscriber(child *session) {
	r.removeLagSubscriber(child)
	if !slices.Contains(r.subscribers, child) {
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
func (sb *subscriptions[S, U]) reviewSubscription(r *replica[S, U]) {
	if r.subscribing != sb.parent {
		r.subscribing = nil
	}
	cannotSubscribe := r.HostCommits || sb.now < r.askAgain || r.dispute != nil
	if sb.receivesPushes(r) || cannotSubscribe {
		sb.answerPending(r)
	}
	if !sb.onDemand(r) || r.dispute != nil || r.subscribing != nil || !sb.hasParent() {
		return
	}
	d := sb.demand(r)
	wanted := sb.now < r.heldUntil || r.held() && d.reads > d.writes+margin
	switch {
	case r.subscribed:
		if !r.pinned() && sb.now >= r.heldUntil && d.writes > d.reads+margin {
			sb.unsubscribe(r)
		}
	case len(r.pendingSubscribers) == 0 && (!wanted || sb.now < r.askAgain):
	case sb.revision(sb.parent) >= stagingRevision && r.asOf < sb.now-sb.leases.length():
		sb.pollFirst(r)
	default:
		r.subscribing = sb.parent
		sb.send(sb.parent, r.id, &subscribe{have: r.Version})
	}
}

// pollFirst brings up a copy that may be far behind. A poll's reply can be
// overtaken, whereas renewals would wait behind the delta that begins a subscription.
func (sb *subscriptions[S, U]) pollFirst(r *replica[S, U]) {
	if len(r.polls) == 0 && len(r.waiters) == 0 {
		r.waiters = append(r.waiters, &waiter{arrived: sb.now})
		sb.touch(r)
	}
}

func (sb *subscriptions[S, U]) onSubscribe(s *session, id ID, m *subscribe) {
	r := sb.replica(id)
	if !sb.cache.mayPin(r) {
		sb.send(s, id, &subscribed{})
		return
	}
	r.pendingSubscribers = slices.DeleteFunc(r.pendingSubscribers, func(a pendingSubscriber) bool {
		return a.session == s || !a.session.open
	})
	r.pendingSubscribers = append(r.pendingSubscribers, pendingSubscriber{s, m.have})
	sb.cache.account(r)
}

func (sb *subscriptions[S, U]) answerPending(r *replica[S, U]) {
	for _, a := range r.pendingSubscribers {
		if !a.session.open {
			continue
		}
		if !sb.receivesPushes(r) || r.HostCommits || !r.held() || !sb.canBringUp(r, a.have) {
			sb.send(a.session, r.id, &subscribed{})
			continue
		}
		r.addSubscriber(a.session)
		sb.sendDelta(a.session, r.id, &subscribed{granted: true}, r.deltaTo(r.snapshot, a.have))
	}
	r.pendingSubscribers = nil
}

// canBringUp reports whether a child that asks for pushes can be brought to our version.
func (sb *subscriptions[S, U]) canBringUp(r *replica[S, U], have Version) bool {
	return !r.everywhere && !sb.recovery.mayBeBehind(r) && have.Number <= r.Version.Number
}

func (sb *subscriptions[S, U]) onSubscribed(s *session, id ID, m *subscribed, d delta[S, U]) error {
	r := sb.replica(id)
	r.subscribing = nil
	if !m.granted {
		r.askAgain = sb.now + sb.leases.length()
		return nil
	}
	return sb.startPushes(s, r, d)
}

// startPushes absorbs the delta after which the parent pushes every update. A copy
// in dispute turns the pushes down.
func (sb *subscriptions[S, U]) startPushes(parent *session, r *replica[S, U], d delta[S, U]) error {
	taken, err := sb.forks.absorbFrom(parent, r, d, true)
	if err != nil {
		return err
	}
	if !taken {
		sb.unsubscribe(r)
		return nil
	}
	if !sb.receivesPushes(r) {
		r.trustOnceSaved()
	}
	r.subscribed = true
	r.endLagBound()
	if !d.empty() || r.HostCommits {
		sb.pushes.relay(r, d, r.everywhere, nil)
	}
	return nil
}

func (sb *subscriptions[S, U]) unsubscribe(r *replica[S, U]) {
	r.asOf = sb.copies.asOf(r)
	r.subscribed = false
	if sb.parent != nil {
		sb.send(sb.parent, r.id, &unsubscribe{})
	}
}

func (sb *subscriptions[S, U]) onUnsubscribe(s *session, id ID) {
	// If it crossed a handover, the child is the host and stays subscribed.
	if r := sb.replicas[id]; r != nil && r.below != s && r.removeSubscriber(s) {
		sb.touch(r)
	}
}
