package overlay

import (
	"slices"
	"time"
)

// A proxy that does not subscribe cannot know how many updates it lacks. For an
// object with [Traits.MaxMissed] it trails instead: its parent sends it updates in
// bunches, each before one too many is acknowledged.

// trailing is a replica's part in that.
type trailing struct {
	// trailTag names our request to the parent, which trails says was granted.
	trailTag   uint64
	trails     bool
	trailAgain time.Duration
	// wantsTrail is set by a bounded read here, or by a child's request.
	wantsTrail bool
	laggards   []laggard
}

// A laggard is a child that trails.
type laggard struct {
	session *session
	tag     uint64
	// have is what it was last sent, and maxMissed the bound that this states.
	have      Version
	maxMissed uint64
}

func (t *trailing) stopTrailing() { t.trailTag, t.trails = 0, false }

func (t *trailing) removeLaggard(child *session) bool {
	before := len(t.laggards)
	t.laggards = slices.DeleteFunc(t.laggards, func(l laggard) bool { return l.session == child })
	return len(t.laggards) < before
}

func (t Traits) trailable() bool { return t.MaxMissed > 0 && !t.Everywhere && !t.HostCommits }

// boundMissed makes a bounded read fresh, unless the copy is known to lack few enough.
func (n *Node[S, U]) boundMissed(r *replica[S, U], w *waiter) {
	if r.MaxMissed > 0 && (!r.trails || !n.leased()) {
		w.maxAge, r.wantsTrail = 0, true
	}
}

// reviewTrail starts trailing when that would save polls, and stops when nobody reads.
func (n *Node[S, U]) reviewTrail(r *replica[S, U]) {
	wanted := r.wantsTrail
	r.wantsTrail = false
	switch s := n.parent; {
	case r.dispute != nil:
	case r.trails && !r.pinned() && n.demand(r).reads < 0.5:
		n.untrail(r)
	case wanted && r.trailTag == 0 && r.trailable() && !n.fed(r) && n.now >= r.trailAgain && s != nil && s.open && n.extended(s):
		r.trailTag = n.tag()
		n.send(s, r.id, &trail{tag: r.trailTag, have: r.Version})
	}
}

func (n *Node[S, U]) untrail(r *replica[S, U]) {
	if r.stopTrailing(); n.parent != nil && n.extended(n.parent) {
		n.send(n.parent, r.id, &trail{})
	}
}

func (n *Node[S, U]) onTrail(s *session, id ID, m *trail) {
	r := n.replica(id)
	if r.removeLaggard(s); m.tag == 0 {
		return
	}
	if !n.fed(r) && !r.trails || !r.trailable() || r.everywhere || n.doubts(r) || m.have.Number > r.Version.Number ||
		slices.Contains(r.subscribers, s) || !r.pinned() && !n.mayPin() {
		r.wantsTrail = true
		n.send(s, id, &bunch{tag: m.tag})
		return
	}
	r.laggards = append(r.laggards, laggard{s, m.tag, r.Version, r.MaxMissed})
	n.sendDelta(s, id, &bunch{tag: m.tag, more: true}, r.deltaTo(r.snapshot, m.have))
}

// relayBunches makes a round wait for the laggards that would otherwise lack too
// much. A proxy that trails has used up the allowance, and passes all on at once.
func (n *Node[S, U]) relayBunches(r *replica[S, U], round *round) {
	more := r.trailable() && (n.fed(r) || r.trails)
	for i := range r.laggards {
		l := &r.laggards[i]
		missed := r.Version.Number - l.have.Number
		if more && l.maxMissed == r.MaxMissed && (missed == 0 || n.fed(r) && missed <= r.MaxMissed) {
			continue
		}
		n.counters.Pushes++
		n.sendDelta(l.session, r.id, &bunch{tag: l.tag, more: more, receipt: n.expect(l.session, round)}, r.deltaTo(r.snapshot, l.have))
		l.have, l.maxMissed = r.Version, r.MaxMissed
	}
	if !more {
		r.laggards = nil
	}
}

func (n *Node[S, U]) onBunch(s *session, id ID, m *bunch, d delta[S, U]) error {
	r := n.replica(id)
	if m.tag != r.trailTag {
		d = delta[S, U]{} // it crossed our stopping, or a subscription
	} else {
		taken, err := n.absorbFrom(s, r, d, true)
		if err != nil {
			return err
		}
		if !taken {
			n.untrail(r)
			n.relay(r, delta[S, U]{}, false, n.confirmation(s, m.receipt))
			return nil
		}
		if !r.trails {
			r.fedBatch = r.batch
		}
		if r.trails = m.more; !m.more {
			r.trailTag, r.trailAgain = 0, n.now+n.leaseLength/beatsPerLease
		}
	}
	n.relay(r, d, r.everywhere, n.confirmation(s, m.receipt))
	return nil
}
