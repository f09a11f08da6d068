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
func (fk *forks[S, U]) mayAppeal() bool {
	return fk.parent != nil && fk.revision(fk.parent) >= lineageRevision && fk.unsupportedEpoch != fk.leases.epoch()
}

// reachesRoot reports whether the root has been told what this proxy holds. An
// appeal comes after that, so the root rules only once it has what it can recover.
func (fk *forks[S, U]) reachesRoot() bool {
	return fk.hasParent() && fk.recovery.hasClaimed()
}

// reviewDispute sends an appeal when one is due.
func (fk *forks[S, U]) reviewDispute(r *replica[S, U]) {
	d := r.dispute
	if d == nil || !fk.reachesRoot() || d.epoch == fk.leases.epoch() && fk.now < d.retryAt {
		return
	}
	d.epoch = fk.leases.epoch()
	d.retryAt = fk.now + claimLeases*fk.leases.length()
	if fk.mayAppeal() {
		fk.send(fk.parent, r.id, &appeal{have: r.Version})
	} else {
		fk.withoutRuling(r)
	}
}

func (fk *forks[S, U]) onAppeal(s *session, id ID, m *appeal) error {
	if len(m.route) >= maxDepth {
		return errProtocol
	}
	answer := &ruling{route: m.route, lost: m.have, verdict: postponed}
	switch {
	case fk.config.Arbiter == nil:
		answer.verdict = unsupported
	case fk.root:
		fk.rule(s, fk.replica(id), answer)
		return nil
	case !fk.reachesRoot():
	case !fk.mayAppeal():
		answer.verdict = unsupported
	default:
		fk.send(fk.parent, id, &appeal{route: append(slices.Clone(m.route), s.link), have: m.have})
		return nil
	}
	fk.send(s, id, answer)
	return nil
}

func (fk *forks[S, U]) rule(s *session, r *replica[S, U], answer *ruling) {
	mayCatchUp := answer.lost.Number > r.Version.Number && fk.copies.mayLackOwn(r)
	if !fk.leases.leased() || fk.recovery.mayBeBehind(r) || mayCatchUp {
		fk.send(s, r.id, answer)
		return
	}
	answer.verdict = decided
	answer.word = fk.config.Arbiter.Sign(r.id, answer.lost, r.Version)
	fk.sendDelta(s, r.id, answer, r.deltaTo(r.snapshot, answer.lost))
}

func (fk *forks[S, U]) onRuling(id ID, m *ruling, d delta[S, U]) error {
	if last := len(m.route) - 1; last >= 0 {
		if s := fk.sessionOn(m.route[last]); s != nil && s != fk.parent {
			fk.sendDelta(s, id, &ruling{m.route[:last], m.lost, m.verdict, m.word}, d)
		}
		return nil
	}
	r := fk.replicas[id]
	if r == nil || r.dispute == nil || r.Version != m.lost {
		return nil
	}
	switch m.verdict {
	case postponed:
		r.dispute.retryAt = fk.now + fk.leases.length()/beatsPerLease
	case unsupported:
		fk.unsupportedEpoch = fk.leases.epoch()
		fk.withoutRuling(r)
	default:
		return fk.followRuling(r, m.word, d)
	}
	return nil
}

// followRuling brings a disputed copy into line with the root's state.
func (fk *forks[S, U]) followRuling(r *replica[S, U], word []byte, d delta[S, U]) error {
	related := fk.compare(r, d)
	var err error
	switch {
	case related == sameBranch:
		err = fk.copies.absorb(r, d, false)
	case !d.whole:
		err = errProtocol
	case related == unknownBranch && fk.isLaterSnapshot(r, d) && !r.dispute.forked:
		fk.reportUnchecked(r, fk.endVersion(d))
		err = fk.copies.absorb(r, d, false)
	default:
		if refusal := fk.config.Arbiter.Check(word, fk.path[0], r.state, d.state); refusal != nil {
			fk.backOff(r, refusal)
			return nil
		}
		fk.changeBranch(r, d)
	}
	if err != nil {
		return err
	}
	r.dispute.forked = false
	fk.rejoin(r)
	if r.HostCommits && d.whole {
		// Its first claim named no version, and the root may have recovered part of it since.
		if ruled := fk.describe(d.state); ruled.Version != r.Version && r.supersedes(ruled) {
			fk.recovery.claimAgain(r, ruled.Version)
		}
	}
	return nil
}

func (fk *forks[S, U]) changeBranch(r *replica[S, U], d delta[S, U]) {
	next := fk.describe(d.state)
	fk.reportLeft(r, next)
	fk.copies.install(r, next, nil)
	fk.disk.saveWhole(r, d.lineage)
	// What this proxy showed of the lost branch is no floor for the other.
	fk.cache.dropFloor(r.id)
	for _, w := range r.waiters {
		if w.from == nil {
			w.floor = min(w.floor, next.Version.Number)
		}
	}
}

// reportLeft tells the caller, and the root, that the copy is about to give way.
func (fk *forks[S, U]) reportLeft(r *replica[S, U], next snapshot[S]) {
	fk.countFork(r, r.Version)
	fk.report(r, Fork[S]{Kind: ForkLeft, Other: next.Version, Lost: r.state, Kept: next.state})
	if fk.mayAppeal() {
		fk.send(fk.parent, r.id, &forked{proxy: fk.config.Self, lost: r.Version})
	}
}

// withoutRuling does what it can in a tree whose root cannot be asked.
func (fk *forks[S, U]) withoutRuling(r *replica[S, U]) {
	canResync := fk.revision(fk.parent) >= lineageRevision || !r.dispute.everywhere
	if canResync && !r.dispute.forked {
		fk.rejoin(r)
	} else {
		fk.backOff(r, errNoAppeal)
	}
}

// backOff leaves the dispute open. Each ruling carries a whole state, so the next
// appeal waits longer and longer.
func (fk *forks[S, U]) backOff(r *replica[S, U], reason error) {
	d := r.dispute
	if d.backoff == 0 {
		fk.report(r, Fork[S]{Kind: ForkStuck, Err: reason})
	}
	d.backoff = min(max(2*d.backoff, fk.leases.length()), claimLeases*fk.leases.length())
	d.retryAt = fk.now + d.backoff
}

// onForked passes on the news that a proxy has left a branch.
func (fk *forks[S, U]) onForked(id ID, m *forked) {
	if !fk.root {
		if fk.mayAppeal() {
			fk.send(fk.parent, id, m)
		}
		return
	}
	if r := fk.replicas[id]; r != nil {
		fk.countFork(r, m.lost)
		fk.report(r, Fork[S]{Kind: ForkReported, Other: m.lost, Proxy: m.proxy})
	}
}
