package overlay

import (
	"errors"
	"slices"
)

// A proxy in dispute appeals to the root, which answers with its own state and
// its word. Each proxy on the way adds the link that the appeal came by to its
// route, and so keeps nothing. If a link breaks, all below it get a new epoch.

// A verdict is the answer to an appeal.
type verdict uint8

const (
	// decided comes with the root's state and its word.
	decided verdict = iota
	// postponed says that the root is out of reach, or may be behind itself.
	postponed
	// unsupported says that a proxy on the way is of an earlier release.
	unsupported
)

var errNoAppeal = errors.New("a proxy on the way to the root, or the root itself, is of an earlier release: upgrade it")

// mayAppeal is false if an appeal is known not to get through.
func (n *Node[S, U]) mayAppeal() bool {
	return n.parent != nil && n.revision(n.parent) >= lineageRevision && n.unsupportedEpoch != n.epoch
}

// hasClaimed reports whether the root has been told what this proxy holds. An
// appeal comes after that, so the root rules only once it has what it can recover.
func (n *Node[S, U]) hasClaimed() bool {
	return n.parent != nil && n.parent.open && n.claimed == n.epoch
}

// reviewDispute sends an appeal when one is due.
func (n *Node[S, U]) reviewDispute(r *replica[S, U]) {
	d := r.dispute
	if d == nil || !n.hasClaimed() || d.epoch == n.epoch && n.now < d.retryAt {
		return
	}
	d.epoch = n.epoch
	d.retryAt = n.now + claimLeases*n.leaseLength
	if n.mayAppeal() {
		n.send(n.parent, r.id, &appeal{have: r.Version})
	} else {
		n.withoutRuling(r)
	}
}

func (n *Node[S, U]) onAppeal(s *session, id ID, m *appeal) error {
	if len(m.route) >= maxDepth {
		return errProtocol
	}
	answer := &ruling{route: m.route, lost: m.have, verdict: postponed}
	switch {
	case n.config.Arbiter == nil:
		answer.verdict = unsupported
	case n.root:
		n.rule(s, n.replica(id), answer)
		return nil
	case !n.hasClaimed():
	case !n.mayAppeal():
		answer.verdict = unsupported
	default:
		n.send(n.parent, id, &appeal{route: append(slices.Clone(m.route), s.link), have: m.have})
		return nil
	}
	n.send(s, id, answer)
	return nil
}

func (n *Node[S, U]) rule(s *session, r *replica[S, U], answer *ruling) {
	if !n.leased() || n.doubts(r) {
		n.send(s, r.id, answer)
		return
	}
	answer.verdict = decided
	answer.word = n.config.Arbiter.Sign(r.id, answer.lost, r.Version)
	n.sendDelta(s, r.id, answer, r.deltaTo(r.snapshot, answer.lost))
}

func (n *Node[S, U]) onRuling(id ID, m *ruling, d delta[S, U]) error {
	if last := len(m.route) - 1; last >= 0 {
		if s := n.sessionOn(m.route[last]); s != nil && s != n.parent {
			n.sendDelta(s, id, &ruling{m.route[:last], m.lost, m.verdict, m.word}, d)
		}
		return nil
	}
	r := n.replicas[id]
	if r == nil || r.dispute == nil || r.Version != m.lost {
		return nil
	}
	switch m.verdict {
	case postponed:
		r.dispute.retryAt = n.now + n.leaseLength/beatsPerLease
	case unsupported:
		n.unsupportedEpoch = n.epoch
		n.withoutRuling(r)
	default:
		return n.obey(r, m.word, d)
	}
	return nil
}

// obey brings a disputed copy into line with the root's state.
func (n *Node[S, U]) obey(r *replica[S, U], word []byte, d delta[S, U]) error {
	kin := n.compare(r, d)
	var err error
	switch {
	case kin == sameBranch:
		err = n.absorb(r, d, false)
	case !d.whole:
		err = errProtocol
	case kin == unknownBranch && n.leaps(r, d) && !r.dispute.forked:
		n.reportUnchecked(r, n.reach(d))
		err = n.absorb(r, d, false)
	default:
		if refusal := n.config.Arbiter.Check(word, n.path[0], r.state, d.state); refusal != nil {
			n.stall(r, refusal)
			return nil
		}
		n.changeBranch(r, d)
	}
	if err == nil {
		r.dispute.forked = false
		n.rejoin(r)
	}
	return err
}

func (n *Node[S, U]) changeBranch(r *replica[S, U], d delta[S, U]) {
	next := n.describe(d.state)
	n.reportLeft(r, next)
	n.install(r, next, nil)
	n.saveWhole(r, d.lineage)
	// What this proxy showed of the lost branch is no floor for the other.
	delete(n.cache.floors, r.id)
	for _, w := range r.waiters {
		if w.from == nil {
			w.floor = min(w.floor, next.Version.Number)
		}
	}
}

// reportLeft tells the caller, and the root, that the copy is about to give way.
func (n *Node[S, U]) reportLeft(r *replica[S, U], next snapshot[S]) {
	n.countFork(r, r.Version)
	n.report(r, Fork[S]{Kind: ForkLeft, Other: next.Version, Lost: r.state, Kept: next.state})
	if n.mayAppeal() {
		n.send(n.parent, r.id, &forked{proxy: n.config.Self, lost: r.Version})
	}
}

// withoutRuling does what it can in a tree whose root cannot be asked.
func (n *Node[S, U]) withoutRuling(r *replica[S, U]) {
	canResync := n.revision(n.parent) >= lineageRevision || !r.dispute.everywhere
	if canResync && !r.dispute.forked {
		n.rejoin(r)
	} else {
		n.stall(r, errNoAppeal)
	}
}

// stall leaves the dispute open. Each ruling carries a whole state, so the next
// appeal waits longer and longer.
func (n *Node[S, U]) stall(r *replica[S, U], reason error) {
	d := r.dispute
	if d.backoff == 0 {
		n.report(r, Fork[S]{Kind: ForkStuck, Err: reason})
	}
	d.backoff = min(max(2*d.backoff, n.leaseLength), claimLeases*n.leaseLength)
	d.retryAt = n.now + d.backoff
}

// onForked passes on the news that a proxy has left a branch.
func (n *Node[S, U]) onForked(id ID, m *forked) {
	if !n.root {
		if n.mayAppeal() {
			n.send(n.parent, id, m)
		}
		return
	}
	if r := n.replicas[id]; r != nil {
		n.countFork(r, m.lost)
		n.report(r, Fork[S]{Kind: ForkReported, Other: m.lost, Proxy: m.proxy})
	}
}
