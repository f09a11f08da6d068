package overlay

import "time"

// forks finds the copies that are on a lost branch, and brings them to the root's.
type forks[S, U any] struct {
	*core[S, U]
	cache    *cache[S, U]
	copies   *copies[S, U]
	disk     *disk[S, U]
	leases   *leases[S, U]
	pushes   *pushes[S, U]
	recovery *recovery[S, U]

	// unsupportedEpoch is the last in which an appeal met an earlier release.
	unsupportedEpoch uint64
}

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
func (fk *forks[S, U]) absorbFrom(s *session, r *replica[S, U], d delta[S, U], overrule bool) (taken bool, err error) {
	switch {
	case fk.config.Arbiter == nil:
	case s != fk.parent:
		// All that a host below commits reaches us update by update.
		if fk.isLaterSnapshot(r, d) && fk.compare(r, d) != sameBranch {
			return false, errFork
		}
	case r.HostCommits && d.whole && r.dispute == nil && !fk.mayBeAncestor(r, d):
		fk.noteOverruling(r, d, overrule)
	default:
		if fits, err := fk.examine(r, d); !fits {
			return false, err
		}
	}
	if err := fk.copies.absorb(r, d, overrule); err != nil {
		return false, err
	}
	offered := fk.endVersion(d)
	if r.dispute != nil && offered.Number > 0 {
		fk.endDispute(r)
	}
	if s == fk.parent && d.whole && offered.Number < r.Version.Number {
		fk.recovery.claimAgain(r, offered)
	}
	return r.dispute == nil, nil
}

// mayBeAncestor reports whether a pushed state may be the copy's own past, from before its host
// began to commit. Only the root can then tell a parent that is behind from a branch that is lost.
func (fk *forks[S, U]) mayBeAncestor(r *replica[S, U], d delta[S, U]) bool {
	pushed := fk.describe(d.state)
	earlier := pushed.Everywhere && !pushed.HostCommits && pushed.Version.Number < r.Version.Number
	return earlier && fk.compare(r, d) == unknownBranch && fk.mayAppeal() && !r.reliedOn()
}

// noteOverruling is for a copy whose host commits. Its last updates can be lost
// with no restore, so it gives way without the root's word, but not in silence.
func (fk *forks[S, U]) noteOverruling(r *replica[S, U], d delta[S, U], overrule bool) {
	next := fk.describe(d.state)
	related := fk.compare(r, d)
	switch {
	case fk.isLaterSnapshot(r, d) && related == sameBranch:
	case fk.isLaterSnapshot(r, d) && related == unknownBranch:
		fk.reportUnchecked(r, next.Version)
	case fk.isLaterSnapshot(r, d) || overrule && !r.supersedes(next):
		fk.reportLeft(r, next)
	}
}

// examine reports whether the parent's delta may be absorbed, and starts a
// dispute if it may not.
func (fk *forks[S, U]) examine(r *replica[S, U], d delta[S, U]) (fits bool, err error) {
	offered := fk.endVersion(d)
	switch related := fk.compare(r, d); {
	case related == sameBranch:
		return true, nil
	case related == otherBranch && r.reliedOn():
		return false, errFork // the next session starts with nobody relying on it
	case related == otherBranch:
		fk.startDispute(r)
		fk.noteFork(r, offered)
		return false, nil
	case r.dispute != nil && r.dispute.forked:
		return false, nil
	case !d.whole && d.from.Number > r.Version.Number:
		return r.dispute == nil, nil // a gap is a fault, unless we have been skipping pushes
	case fk.mayAppeal() && !r.reliedOn():
		fk.startDispute(r) // the root may have the heads that the parent and we lack
		return false, nil
	case fk.isLaterSnapshot(r, d):
		fk.reportUnchecked(r, offered)
		return true, nil
	case (r.everywhere || r.dispute != nil) && !r.reliedOn():
		// The copy is ahead, and would skip each push as old. One that fits ends this.
		fk.startDispute(r)
		return false, nil
	}
	return true, nil
}

// askToRecheck is for a child below which some copy is on another branch. One that
// is held on demand would otherwise find that out only when it is next read.
func (fk *forks[S, U]) askToRecheck(child *session, r *replica[S, U]) {
	if !r.everywhere && fk.revision(child) >= lineageRevision {
		fk.send(child, r.id, &recheck{have: r.Version})
	}
}

func (fk *forks[S, U]) onRecheck(id ID, m *recheck) {
	for _, s := range fk.children {
		if fk.revision(s) >= lineageRevision {
			fk.send(s, id, m)
		}
	}
	r := fk.replicas[id]
	if r == nil || !r.held() || !fk.mayDisputeCached(r) {
		return
	}
	if m.have.Number > r.Version.Number || r.compareEarlier(m.have) != sameBranch {
		fk.startDispute(r)
	} else if m.have.Number < r.Version.Number {
		fk.recovery.claimAgain(r, m.have)
	}
}

// mayDisputeCached reports whether a copy that only reads keep current can wait for the root.
func (fk *forks[S, U]) mayDisputeCached(r *replica[S, U]) bool {
	return fk.mayAppeal() && !r.everywhere && !r.reliedOn()
}

// reliedOn reports whether the copy is part of a subscription or of the way to a
// host. Those begin only between copies of one branch.
func (r *replica[S, U]) reliedOn() bool {
	return r.subscribed || r.lagBounded || r.hosted || r.servesChildren()
}

func (fk *forks[S, U]) startDispute(r *replica[S, U]) {
	if r.dispute != nil {
		return
	}
	r.dispute = &dispute{everywhere: r.everywhere}
	r.polls = nil
	fk.pushes.relay(r, delta[S, U]{}, false, nil) // ends the children's trust in their copies
}

func (fk *forks[S, U]) noteFork(r *replica[S, U], offered Version) {
	if !r.dispute.forked {
		r.dispute.forked = true
		fk.countFork(r, r.Version)
		fk.report(r, Fork[S]{Kind: ForkFound, Other: offered})
	}
}

func (fk *forks[S, U]) endDispute(r *replica[S, U]) {
	r.dispute = nil
	fk.touch(r)
}

// rejoin asks the parent for the pushes that the dispute has skipped. One that
// fits ends it.
func (fk *forks[S, U]) rejoin(r *replica[S, U]) {
	if !r.dispute.everywhere {
		fk.endDispute(r)
		return
	}
	r.dispute.retryAt = fk.now + fk.leases.length()
	fk.send(fk.parent, r.id, &resync{have: r.Version})
}

func (fk *forks[S, U]) onResync(s *session, id ID, m *resync) {
	r := fk.replicas[id]
	if r == nil || !r.everywhere {
		fk.send(s, id, &push{})
		return
	}
	fk.sendDelta(s, id, &push{everywhere: true}, r.catchUpFrom(m.have))
}
