package overlay

import "time"

// A dispute keeps a copy out of use while it may be on another branch than the
// parent's. The copy is not current, here or below, and takes nothing that it
// cannot place. Links, leases and other objects go on as before.
type dispute struct {
	// forked is set once the branches are known to differ.
	forked bool
	// everywhere is what the parent last said of the object.
	everywhere bool
	// The next appeal is due at retryAt, or once the epoch is another.
	epoch   uint64
	retryAt time.Duration
	// backoff grows with each ruling that cannot be followed.
	backoff time.Duration
}

// absorbFrom absorbs a neighbour's delta if that is of the copy's branch. If it
// is not taken, the copy is in dispute.
func (n *Node[S, U]) absorbFrom(s *session, r *replica[S, U], d delta[S, U], overrule bool) (taken bool, err error) {
	switch {
	case n.config.Arbiter == nil:
	case s != n.parent:
		// All that a host below commits reaches us update by update.
		if n.leaps(r, d) && n.compare(r, d) != sameBranch {
			return false, errFork
		}
	case r.HostCommits && d.whole && r.dispute == nil:
		n.noteOverruling(r, d, overrule)
	default:
		if fits, err := n.examine(r, d); !fits {
			return false, err
		}
	}
	if err := n.absorb(r, d, overrule); err != nil {
		return false, err
	}
	offered := n.reach(d)
	if r.dispute != nil && offered.Number > 0 {
		n.endDispute(r)
	}
	if s == n.parent && d.whole && offered.Number < r.Version.Number {
		n.claimAgain(r, offered)
	}
	return r.dispute == nil, nil
}

// noteOverruling is for a copy whose host commits. Its last updates can be lost
// with no restore, so it gives way without the root's word, but not in silence.
func (n *Node[S, U]) noteOverruling(r *replica[S, U], d delta[S, U], overrule bool) {
	next := n.describe(d.state)
	kin := n.compare(r, d)
	switch {
	case n.leaps(r, d) && kin == sameBranch:
	case n.leaps(r, d) && kin == unknownBranch:
		n.reportUnchecked(r, next.Version)
	case n.leaps(r, d) || overrule && !r.supersedes(next):
		n.reportLeft(r, next)
	}
}

// examine reports whether the parent's delta may be absorbed, and starts a
// dispute if it may not.
func (n *Node[S, U]) examine(r *replica[S, U], d delta[S, U]) (fits bool, err error) {
	offered := n.reach(d)
	switch kin := n.compare(r, d); {
	case kin == sameBranch:
		return true, nil
	case kin == otherBranch && r.reliedOn():
		return false, errFork // the next session starts with nobody relying on it
	case kin == otherBranch:
		n.startDispute(r)
		n.noteFork(r, offered)
		return false, nil
	case r.dispute != nil && r.dispute.forked:
		return false, nil
	case !d.whole && d.from.Number > r.Version.Number:
		return r.dispute == nil, nil // a gap is a fault, unless we have been skipping pushes
	case n.mayAppeal() && !r.reliedOn():
		n.startDispute(r) // the root may have the heads that the parent and we lack
		return false, nil
	case n.leaps(r, d):
		n.reportUnchecked(r, offered)
		return true, nil
	case (r.everywhere || r.dispute != nil) && !r.reliedOn():
		// The copy is ahead, and would skip each push as old. One that fits ends this.
		n.startDispute(r)
		return false, nil
	}
	return true, nil
}

// askToRecheck is for a child below which some copy is on another branch. One that
// is held on demand would otherwise find that out only when it is next read.
func (n *Node[S, U]) askToRecheck(child *session, r *replica[S, U]) {
	if !r.everywhere && n.revision(child) >= lineageRevision {
		n.send(child, r.id, &recheck{have: r.Version})
	}
}

func (n *Node[S, U]) onRecheck(id ID, m *recheck) {
	for _, s := range n.children {
		if n.revision(s) >= lineageRevision {
			n.send(s, id, m)
		}
	}
	r := n.replicas[id]
	if r == nil || !r.held() || r.everywhere || r.reliedOn() || !n.mayAppeal() {
		return
	}
	if m.have.Number > r.Version.Number || r.compareEarlier(m.have) != sameBranch {
		n.startDispute(r)
	} else if m.have.Number < r.Version.Number {
		n.claimAgain(r, m.have)
	}
}

// reliedOn reports whether the copy is part of a subscription or of the way to a
// host. Those begin only between copies of one branch.
func (r *replica[S, U]) reliedOn() bool {
	return r.subscribed || r.trails || r.hosted || r.below != nil || len(r.subscribers)+len(r.laggards) > 0
}

func (n *Node[S, U]) startDispute(r *replica[S, U]) {
	if r.dispute != nil {
		return
	}
	r.dispute = &dispute{everywhere: r.everywhere}
	r.poll = nil
	n.relay(r, delta[S, U]{}, false, nil) // ends the children's trust in their copies
}

func (n *Node[S, U]) noteFork(r *replica[S, U], offered Version) {
	if !r.dispute.forked {
		r.dispute.forked = true
		n.countFork(r, r.Version)
		n.report(r, Fork[S]{Kind: ForkFound, Other: offered})
	}
}

func (n *Node[S, U]) endDispute(r *replica[S, U]) {
	r.dispute = nil
	n.touch(r)
}

// rejoin asks the parent for the pushes that the dispute has skipped. One that
// fits ends it.
func (n *Node[S, U]) rejoin(r *replica[S, U]) {
	if !r.dispute.everywhere {
		n.endDispute(r)
		return
	}
	r.dispute.retryAt = n.now + n.leaseLength
	n.send(n.parent, r.id, &resync{have: r.Version})
}

func (n *Node[S, U]) onResync(s *session, id ID, m *resync) {
	r := n.replicas[id]
	if r == nil || !r.everywhere {
		n.send(s, id, &push{})
		return
	}
	n.sendDelta(s, id, &push{everywhere: true}, r.catchUpFrom(m.have))
}
