package overlay

import (
	"slices"
	"time"
)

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
	deadline time.Duration
	round    *round // nil once confirmed
}

// expect makes a round wait for a child, and returns the number that the child
// is to confirm. A child with no lease is not waited for, and gets zero.
func (n *Node[S, U]) expect(s *session, round *round) uint64 {
	if s.leaseEnd == never {
		return 0
	}
	round.waiting++
	s.lastReceipt++
	s.receipts = append(s.receipts, receipt{s.lastReceipt, s.leaseEnd, round})
	return s.lastReceipt
}

func (n *Node[S, U]) settleRound(round *round, late bool) {
	round.late = round.late || late
	if round.waiting--; round.waiting == 0 {
		round.done(round.late)
	}
}

// confirmation returns the function that confirms a receipt to the parent.
func (n *Node[S, U]) confirmation(parent *session, number uint64) func(late bool) {
	return func(late bool) {
		if number != 0 {
			n.send(parent, ID{}, &confirm{receipt: number, late: late})
		}
	}
}

func (n *Node[S, U]) onConfirm(s *session, m *confirm) {
	if len(s.receipts) == 0 || m.receipt < s.receipts[0].number || m.receipt > s.lastReceipt {
		return
	}
	if r := &s.receipts[m.receipt-s.receipts[0].number]; r.round != nil {
		n.settleRound(r.round, m.late)
		r.round = nil
	}
	n.expireReceipts(s, never)
}

// expireReceipts discards the receipts that are confirmed or due by a time.
func (n *Node[S, U]) expireReceipts(s *session, by time.Duration) {
	for len(s.receipts) > 0 && (s.receipts[0].round == nil || s.receipts[0].deadline <= by) {
		round := s.receipts[0].round
		s.receipts[0] = receipt{}
		s.receipts = s.receipts[1:]
		if round != nil {
			n.counters.LatePushes++
			n.settleRound(round, true)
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
func (n *Node[S, U]) relay(r *replica[S, U], d delta[S, U], everywhere bool, then func(late bool)) {
	o := &objectRound{batch: r.batch, then: then}
	o.done = func(bool) { n.touch(r) }
	for _, s := range n.children {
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
		n.counters.Pushes++
		n.countExchange(n.parent, s)
		n.sendDelta(s, r.id, &push{everywhere: everywhere, receipt: n.expect(s, &o.round)}, news)
	}
	if everywhere && !n.fed(r) {
		r.fedBatch = r.batch
	}
	if r.everywhere = everywhere; everywhere {
		r.stopTrailing()
	}
	if r.HostCommits {
		r.subscribed, r.subscribers = false, nil
	}
	n.relayBunches(r, &o.round)
	r.rounds = append(r.rounds, o)
	n.touch(r)
}

func (n *Node[S, U]) onPush(s *session, id ID, m *push, d delta[S, U]) error {
	r := n.replica(id)
	before := r.Version
	if m.everywhere || n.fed(r) { // or else it crossed our unsubscribing
		if _, err := n.absorbFrom(s, r, d, true); err != nil {
			return err
		}
	}
	if r.Version == before {
		d = delta[S, U]{}
	}
	if r.dispute != nil {
		r.dispute.everywhere = m.everywhere
	}
	n.relay(r, d, m.everywhere && r.dispute == nil, n.confirmation(s, m.receipt))
	return nil
}

func (n *Node[S, U]) finishRounds(r *replica[S, U]) {
	for len(r.rounds) > 0 && n.now >= n.quiet {
		o := r.rounds[0]
		if o.waiting > 0 || o.batch > n.disk.finished {
			return
		}
		r.rounds[0] = nil
		r.rounds = r.rounds[1:]
		if o.then != nil {
			o.then(o.late)
		}
	}
}
