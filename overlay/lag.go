package overlay

import (
	"slices"
	"time"
)

// A proxy that does not subscribe cannot know how many updates it lacks. For an
// object with [Traits.MaxMissed] it takes a bounded-lag subscription instead: its
// parent sends updates in batches, each before one too many is acknowledged.

// boundedLag is a replica's part in that.
type boundedLag struct {
	// lagTag names our request to the parent, and lagBounded says that it was granted.
	lagTag     uint64
	lagBounded bool
	lagRetryAt time.Duration
	// wantsLagBound is set by a bounded read here, or by a child's request.
	wantsLagBound  bool
	lagSubscribers []lagSubscriber
}

// A lagSubscriber is a child with such a subscription.
type lagSubscriber struct {
	session *session
	tag     uint64
	// have is what it was last sent, and maxMissed the bound that this states.
	have      Version
	maxMissed uint64
}

func (t *boundedLag) endLagBound() { t.lagTag, t.lagBounded = 0, false }

func (t *boundedLag) removeLagSubscriber(child *session) bool {
	before := len(t.lagSubscribers)
	t.lagSubscribers = slices.DeleteFunc(t.lagSubscribers, func(l lagSubscriber) bool { return l.session == child })
	return len(t.lagSubscribers) < before
}

func (t Traits) allowsBoundedLag() bool { return t.MaxMissed > 0 && !t.Everywhere && !t.HostCommits }

// boundMissed makes a bounded read fresh, unless the copy is known to lack few enough.
func (sb *subscriptions[S, U]) boundMissed(r *replica[S, U], w *waiter) {
	if r.MaxMissed > 0 && (!r.lagBounded || !sb.leases.leased()) {
		w.maxAge = 0
		r.wantsLagBound = true
	}
}

// reviewLagBound asks for batches when that would save polls, and stops when nobody reads.
func (sb *subscriptions[S, U]) reviewLagBound(r *replica[S, U]) {
	wanted := r.wantsLagBound
	r.wantsLagBound = false
	mayAsk := r.lagTag == 0 && sb.now >= r.lagRetryAt && sb.hasParent() && sb.extended(sb.parent)
	switch {
	case r.dispute != nil:
	case r.lagBounded && !r.pinned() && sb.demand(r).reads < 0.5:
		sb.cancelLagBound(r)
	case wanted && mayAsk && r.allowsBoundedLag() && !sb.receivesPushes(r):
		r.lagTag = sb.tag()
		sb.send(sb.parent, r.id, &trail{tag: r.lagTag, have: r.Version})
	}
}

func (sb *subscriptions[S, U]) cancelLagBound(r *replica[S, U]) {
	r.endLagBound()
	if sb.parent != nil && sb.extended(sb.parent) {
		sb.send(sb.parent, r.id, &trail{})
	}
}

func (sb *subscriptions[S, U]) onTrail(s *session, id ID, m *trail) {
	r := sb.replica(id)
	r.removeLagSubscriber(s)
	if m.tag == 0 {
		return
	}
	if !sb.givesBatches(r) || !sb.canBringUp(r, m.have) || slices.Contains(r.subscribers, s) || !sb.cache.mayPin(r) {
		r.wantsLagBound = true
		sb.send(s, id, &bunch{tag: m.tag})
		return
	}
	r.lagSubscribers = append(r.lagSubscribers, lagSubscriber{s, m.tag, r.Version, r.MaxMissed})
	sb.sendDelta(s, id, &bunch{tag: m.tag, more: true}, r.deltaTo(r.snapshot, m.have))
}

func (sb *subscriptions[S, U]) givesBatches(r *replica[S, U]) bool {
	return r.allowsBoundedLag() && (sb.receivesPushes(r) || r.lagBounded)
}

// relayBatches makes a round wait for the children that would otherwise lack too
// much. A proxy that gets batches has used up the allowance, and passes all on at once.
func (sb *subscriptions[S, U]) relayBatches(r *replica[S, U], round *round) {
	more := sb.givesBatches(r)
	for i := range r.lagSubscribers {
		l := &r.lagSubscribers[i]
		missed := r.Version.Number - l.have.Number
		withinBound := missed == 0 || sb.receivesPushes(r) && missed <= r.MaxMissed
		if more && l.maxMissed == r.MaxMissed && withinBound {
			continue
		}
		sb.counters.Pushes++
		batch := &bunch{tag: l.tag, more: more, receipt: sb.pushes.expect(l.session, round)}
		sb.sendDelta(l.session, r.id, batch, r.deltaTo(r.snapshot, l.have))
		l.have, l.maxMissed = r.Version, r.MaxMissed
	}
	if !more {
		r.lagSubscribers = nil
	}
}

func (sb *subscriptions[S, U]) onBunch(s *session, id ID, m *bunch, d delta[S, U]) error {
	r := sb.replica(id)
	if m.tag != r.lagTag {
		d = delta[S, U]{} // it crossed our stopping, or a subscription
	} else {
		taken, err := sb.forks.absorbFrom(s, r, d, true)
		if err != nil {
			return err
		}
		if !taken {
			sb.cancelLagBound(r)
			sb.pushes.relay(r, delta[S, U]{}, false, sb.pushes.confirmation(s, m.receipt))
			return nil
		}
		if !r.lagBounded {
			r.trustOnceSaved()
		}
		r.lagBounded = m.more
		if !m.more {
			r.lagTag = 0
			r.lagRetryAt = sb.now + sb.leases.length()/beatsPerLease
		}
	}
	sb.pushes.relay(r, d, r.everywhere, sb.pushes.confirmation(s, m.receipt))
	return nil
}
