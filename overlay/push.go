package overlay

import (
	"slices"
	"time"
)

// pushes passes updates down the tree, and confirmations back up.
type pushes[S, U any] struct {
	*core[S, U]
	conduct       *conduct[S, U]
	disk          *disk[S, U]
	forks         *forks[S, U]
	leases        *leases[S, U]
	subscriptions *subscriptions[S, U]
}

// A round is news on its way down the tree. It is complete when each child has
// confirmed it, or has outlived the leases that were given before it was sent.
type round struct {
	waiting int
	// late is set if some proxy did not confirm.
	late bool
	done func(late bool)
}

// A receipt is one child's part in a round. Receipts are numbered without gaps,
// and their deadlines never decrease.
type receipt struct {
	number   uint64
	sent     time.Duration
	deadline time.Duration
	round    *round // nil once confirmed
}

// receipts is what a child has yet to confirm.
type receipts struct {
	unconfirmed []receipt
	// overdue are those that no round waits for, oldest first.
	overdue     []receipt
	lastReceipt uint64
}

func (r *receipts) oldestOwed() (receipt, bool) {
	switch {
	case len(r.overdue) > 0:
		return r.overdue[0], true
	case len(r.unconfirmed) > 0:
		return r.unconfirmed[0], true
	}
	return receipt{}, false
}

func (r *receipts) nextReceiptDue() time.Duration {
	if len(r.unconfirmed) == 0 {
		return forever
	}
	return r.unconfirmed[0].deadline
}

// expect makes a round wait for a child, and returns the number that the child
// is to confirm. A child with no lease is not waited for.
func (ps *pushes[S, U]) expect(s *session, round *round) uint64 {
	if s.leasedUntil() == never {
		return ps.conduct.trialReceipt(s)
	}
	round.waiting++
	s.lastReceipt++
	s.unconfirmed = append(s.unconfirmed, receipt{s.lastReceipt, ps.now, s.leasedUntil(), round})
	return s.lastReceipt
}

func (ps *pushes[S, U]) countDown(round *round, late bool) {
	round.late = round.late || late
	round.waiting--
	if round.waiting == 0 {
		round.done(round.late)
	}
}

// confirmation returns the function that confirms a receipt to the parent.
func (ps *pushes[S, U]) confirmation(parent *session, number uint64) func(late bool) {
	return func(late bool) {
		if number != 0 {
			ps.send(parent, ID{}, &confirm{receipt: number, late: late})
		}
	}
}

func (ps *pushes[S, U]) onConfirm(s *session, m *confirm) {
	if i := slices.IndexFunc(s.overdue, func(r receipt) bool { return r.number == m.receipt }); i >= 0 {
		ps.conduct.onConfirm(s, s.overdue[i])
		s.overdue = slices.Delete(s.overdue, i, i+1)
	}
	if len(s.unconfirmed) == 0 || m.receipt < s.unconfirmed[0].number || m.receipt > s.lastReceipt {
		return
	}
	if r := &s.unconfirmed[m.receipt-s.unconfirmed[0].number]; r.round != nil {
		ps.conduct.onConfirm(s, *r)
		ps.leases.waitedForChild(s, r.sent)
		ps.countDown(r.round, m.late)
		r.round = nil
	}
	ps.expireReceipts(s, never)
}

// expireReceipts discards the receipts that are confirmed or due by a time.
func (ps *pushes[S, U]) expireReceipts(s *session, by time.Duration) {
	for len(s.unconfirmed) > 0 && (s.unconfirmed[0].round == nil || s.unconfirmed[0].deadline <= by) {
		r := s.unconfirmed[0]
		s.unconfirmed[0] = receipt{}
		s.unconfirmed = s.unconfirmed[1:]
		if r.round == nil {
			continue
		}
		ps.counters.LatePushes++
		ps.leases.waitedForChild(s, r.sent)
		ps.countDown(r.round, true)
		if s.identified() { // its lease ends soon unless it confirms, which bounds the list
			r.round = nil
			s.overdue = append(s.overdue, r)
		}
	}
}

// An objectRound is the round for an object's update. Those of one object end
// in order: an update that ends the subscriptions has the longest round, and
// the next must not be acknowledged while a subscriber knows of neither.
type objectRound struct {
	round
	batch uint64
	then  func(late bool)
}

// relay passes on a delta that the replica has absorbed, and records whether
// the object is everywhere from now on. It calls then, unless that is nil, once
// the state is saved here and has reached all who rely on this proxy for it.
//
// Every change to a copy is relayed, however it came. So a subscribed child has
// always been sent all that its parent holds.
func (ps *pushes[S, U]) relay(r *replica[S, U], d delta[S, U], everywhere bool, then func(late bool)) {
	o := &objectRound{batch: r.savingBatch(), then: then}
	o.done = func(bool) { ps.touch(r) }
	for _, s := range ps.children {
		news := d
		switch {
		case r.everywhere:
		case everywhere && (d.from.Number != 0 || len(d.updates) != 1 || r.Version.Number != 1):
			// We cannot know what the child holds. Even a subscriber may have just
			// evicted its copy.
			news = delta[S, U]{whole: true, state: r.state, from: d.from}
		case !everywhere && !slices.Contains(r.subscribers, s):
			continue
		}
		ps.counters.Pushes++
		ps.countExchange(ps.parent, s)
		ps.sendDelta(s, r.id, &push{everywhere: everywhere, receipt: ps.expect(s, &o.round)}, news)
	}
	if everywhere && !ps.receivesPushes(r) {
		r.trustOnceSaved()
	}
	r.everywhere = everywhere
	if everywhere {
		r.endLagBound()
	}
	if r.HostCommits {
		r.subscribed, r.subscribers = false, nil
	}
	ps.subscriptions.relayBatches(r, &o.round)
	r.rounds = append(r.rounds, o)
	ps.touch(r)
}

func (ps *pushes[S, U]) onPush(s *session, id ID, m *push, d delta[S, U]) error {
	r := ps.replica(id)
	before := r.Version
	if m.everywhere || ps.receivesPushes(r) { // or else it crossed our unsubscribing
		if _, err := ps.forks.absorbFrom(s, r, d, true); err != nil {
			return err
		}
	}
	if r.Version == before {
		d = delta[S, U]{}
	}
	if r.dispute != nil {
		r.dispute.everywhere = m.everywhere
	}
	ps.relay(r, d, m.everywhere && r.dispute == nil, ps.confirmation(s, m.receipt))
	return nil
}

func (ps *pushes[S, U]) finishRounds(r *replica[S, U]) {
	for len(r.rounds) > 0 && !ps.leases.awaitingOld() {
		o := r.rounds[0]
		if o.waiting > 0 || !ps.disk.hasFinished(o.batch) {
			return
		}
		r.rounds[0] = nil
		r.rounds = r.rounds[1:]
		if o.then != nil {
			o.then(o.late)
		}
	}
}
