package overlay

import (
	"slices"
	"time"
)

// A root that was restored from a backup lacks updates that it had committed.
// Whenever a proxy's way to the root is new, it claims the versions that it holds.
// A claim climbs until it meets a copy that is as new. If it gets to the root,
// that stops using its own copy and asks the claimant's subtree for the rest.

// recovery gives such a root back what it has lost.
type recovery[S, U any] struct {
	*core[S, U]
	copies *copies[S, U]
	disk   *disk[S, U]
	forks  *forks[S, U]
	leases *leases[S, U]
	pushes *pushes[S, U]

	// holdEnd is when a restored root stops waiting to be shown later states.
	holdEnd time.Duration
	// claimedEpoch is the last in which the node told the root what it holds.
	claimedEpoch uint64
}

// claimLeases is how long the root waits for a state that was claimed. The
// claimant may have died, or evicted it.
const claimLeases = 20

// A missingVersion is the root's knowledge that a later version exists.
type missingVersion struct {
	number uint64
	// from is the child that passed the claim on. It is to be asked at askAt, which
	// is forever once it has been.
	from  *session
	askAt time.Duration
	until time.Duration
}

// Recover is for a root whose disk may lack committed updates. For a time it
// commits nothing and vouches for no copy, so that proxies can attach and show it
// later ones. Call it with [Node.Lead].
func (n *Node[S, U]) Recover(wait time.Duration) {
	n.recovery.holdEnd = n.now + wait
	n.leases.awaitOldUntil(n.recovery.holdEnd)
}

func (rc *recovery[S, U]) restored() bool { return rc.holdEnd != never }

// hasClaimed reports whether the present root has been told what this proxy holds.
func (rc *recovery[S, U]) hasClaimed() bool { return rc.claimedEpoch == rc.leases.epoch() }

// mayBeBehind reports whether the root's copy may be behind another proxy's.
func (rc *recovery[S, U]) mayBeBehind(r *replica[S, U]) bool {
	return rc.now < rc.holdEnd || len(r.missing) > 0 && rc.readmits(r.id, r.state)
}

// hostCommitted stands in a claim for any version of an object whose host commits.
var hostCommitted = Version{Number: 1}

// claim lists the states that only a root can have committed. One that its host commits may be
// lost by right, so it is brought back only if the root has none, or one from before that began.
func (rc *recovery[S, U]) claim(parent *session) {
	m := &claim{}
	for _, r := range rc.inOrder() {
		switch {
		case r.HostCommits:
			m.holdings = append(m.holdings, holding{r.id, hostCommitted})
			r.claimedAfter = Version{} // this root may not have heard that claim
		case r.held():
			m.holdings = append(m.holdings, holding{r.id, r.Version})
		}
	}
	rc.claimedEpoch = rc.leases.epoch()
	if len(m.holdings) > 0 {
		rc.send(parent, ID{}, m)
	}
}

// claimAgain is for a copy that the parent has shown an ancestor of. If the root
// too is behind, it has given up on the first claim, or never had one. The version
// after the ancestor is one that a root committed, even if a host did the rest.
func (rc *recovery[S, U]) claimAgain(r *replica[S, U], ancestor Version) {
	if rc.now < r.claimedUntil && (!r.HostCommits || ancestor == r.claimedAfter) {
		return
	}
	r.claimedAfter = ancestor
	r.claimedUntil = rc.now + claimLeases*rc.leases.length()
	next := r.Version
	if step, logged := r.log.from(ancestor.Number + 1); logged {
		next = step.From
	}
	rc.send(rc.parent, ID{}, &claim{[]holding{{r.id, next}}})
	if rc.forks.mayDisputeCached(r) {
		rc.forks.startDispute(r) // so that reads wait until the root has dealt with the claim
	}
}

func (rc *recovery[S, U]) onClaim(s *session, m *claim) {
	var beyond []holding
	for _, h := range m.holdings {
		r := rc.replicas[h.object]
		asNew := r != nil && r.Version.Number >= h.version.Number
		switch {
		case h.version == hostCommitted && !rc.root:
			beyond = append(beyond, h)
		case h.version == hostCommitted && asNew:
			if !r.HostCommits {
				rc.forks.askToRecheck(s, r) // the copy is old, or the root has lost the update that made it so
			}
		case asNew && (rc.root || !r.HostCommits && r.dispute == nil):
			if h.version.History != (Hash{}) && r.compareEarlier(h.version) == otherBranch {
				rc.forks.askToRecheck(s, r)
			}
		case rc.root:
			rc.noteMissing(rc.replica(h.object), s, h.version.Number)
		default:
			beyond = append(beyond, h)
		}
	}
	if len(beyond) > 0 && rc.parent != nil {
		rc.send(rc.parent, ID{}, &claim{beyond})
	}
}

// noteMissing keeps the highest claim from each child.
func (rc *recovery[S, U]) noteMissing(r *replica[S, U], from *session, number uint64) {
	f := findOrAdd(&r.missing, func(f missingVersion) bool { return f.from == from }, missingVersion{})
	switch {
	case number > f.number:
		*f = missingVersion{number: number, from: from, until: rc.now + claimLeases*rc.leases.length()}
	case f.askAt == forever:
		// Another proxy below has come. Whoever was asked may have evicted its copy.
		f.askAt = rc.now + rc.leases.length()
		f.until = rc.now + claimLeases*rc.leases.length()
	}
}

// fetchMissing asks one claimant at a time for what the root lacks.
func (rc *recovery[S, U]) fetchMissing(r *replica[S, U]) {
	if len(r.missing) == 0 {
		return
	}
	// An object that the root may not take is waited for as long as it is on offer.
	admitted := rc.readmits(r.id, r.state)
	for i, f := range r.missing {
		if !admitted && f.from.open {
			r.missing[i].until = rc.now + claimLeases*rc.leases.length()
		}
	}
	r.missing = slices.DeleteFunc(r.missing, func(f missingVersion) bool {
		return f.number <= r.Version.Number || f.until <= rc.now
	})
	// A claim outlives its link: the version exists, whoever must now supply it.
	i := slices.IndexFunc(r.missing, func(f missingVersion) bool { return f.from.open })
	if i >= 0 && rc.now >= r.missing[i].askAt && len(r.pipeline) == 0 && admitted {
		r.missing[i].askAt = forever
		rc.send(r.missing[i].from, r.id, &wanted{have: r.Version})
	}
}

func (c *core[S, U]) readmits(id ID, s S) bool {
	return c.config.Readmit == nil || c.config.Readmit(id, s)
}

// onWanted sends up what this proxy can add, and asks its children for more.
func (rc *recovery[S, U]) onWanted(parent *session, id ID, m *wanted) {
	have := m.have
	r := rc.replicas[id]
	if r != nil && r.Version.Number > have.Number && rc.mayOffer(r, have) {
		rc.sendDelta(parent, id, &found{}, r.deltaTo(r.snapshot, have))
		have = r.Version
	}
	for _, s := range rc.children {
		rc.send(s, id, &wanted{have})
	}
}

// mayOffer is false for a state that a host committed, unless the root has lost
// what came before that.
func (rc *recovery[S, U]) mayOffer(r *replica[S, U], rootHas Version) bool {
	return !r.HostCommits || rootHas.Number == 0 || rc.now < r.claimedUntil
}

// onFound takes a state toward the root, which verifies it and pushes it like any
// other. One that does not follow the root's is a fork, and no fault of the link.
func (rc *recovery[S, U]) onFound(s *session, id ID, d delta[S, U]) {
	if !rc.root {
		if rc.parent != nil {
			rc.sendDelta(rc.parent, id, &found{}, d)
		}
		return
	}
	r := rc.replicas[id]
	if r == nil || len(r.pipeline) > 0 {
		return
	}
	claim := slices.IndexFunc(r.missing, func(f missingVersion) bool { return f.from == s })
	related := sameBranch
	if rc.config.Arbiter != nil {
		related = rc.compare(r, d)
	}
	// A state that was slow to come is still welcome, if its descent is shown.
	unasked := claim < 0 && (rc.config.Arbiter == nil || related != sameBranch)
	if unasked || rc.endVersion(d).Number <= r.Version.Number {
		return
	}
	rc.touch(r)
	if related == unknownBranch && !d.whole {
		r.missing[claim].askAt = rc.now // it was made for a version that we have left
		return
	}
	next, steps, err := rc.follow(r, d)
	unchangedSinceRestore := rc.unchangedSinceRestore(r)
	descends := err == nil && (related == sameBranch || related == unknownBranch && unchangedSinceRestore)
	if !descends || !rc.mayRecover(r, next) {
		r.missing = slices.DeleteFunc(r.missing, func(f missingVersion) bool { return f.from == s })
		rc.refuse(s, r, d)
		return
	}
	if related == unknownBranch {
		rc.reportUnchecked(r, next.Version)
	}
	if unchangedSinceRestore {
		r.recovered = next.Version
	}
	rc.counters.Recoveries++
	rc.copies.install(r, next, steps)
	if d.whole {
		rc.disk.saveWhole(r, d.lineage)
	} else {
		rc.disk.save(r, steps)
	}
	r.trustOnceSaved()
	rc.pushes.relay(r, d, r.Everywhere, nil)
}

func (rc *recovery[S, U]) refuse(from *session, r *replica[S, U], d delta[S, U]) {
	lost := rc.endVersion(d)
	known := lost == r.lastFork
	rc.countFork(r, lost)
	if !d.whole || !rc.readmits(r.id, d.state) {
		return
	}
	rc.forks.askToRecheck(from, r)
	if !known {
		rc.report(r, Fork[S]{Kind: ForkRefused, Other: lost, Lost: d.state})
	}
}

// unchangedSinceRestore reports whether the root has committed nothing to an object since it
// was restored. Then no later state can cost an update acknowledged since.
func (rc *recovery[S, U]) unchangedSinceRestore(r *replica[S, U]) bool {
	return r.Version.is(r.recovered) || rc.config.Arbiter != nil && rc.config.Arbiter.Restored(r.state)
}

// mayRecover reports whether the root could once have committed a later state.
func (rc *recovery[S, U]) mayRecover(r *replica[S, U], next snapshot[S]) bool {
	// A part that was refused is just one version ahead. Only a root that knows it
	// was restored has reason to think that it once committed it.
	half := next.Joint && next.Version.Number == r.Version.Number+1 && !rc.restored()
	hostedBelow := r.HostCommits && r.below != nil
	return !half && !hostedBelow && rc.readmits(r.id, next.state)
}

// follow returns the state that a delta makes of the replica's.
func (rc *recovery[S, U]) follow(r *replica[S, U], d delta[S, U]) (next snapshot[S], steps []Step[U], err error) {
	if !d.whole {
		return rc.copies.replay(r.snapshot, d)
	}
	next = rc.describe(d.state)
	if next.Version.Number > r.Version.Number {
		err = rc.config.Type.Succeeds(next.state, r.state)
	}
	return next, nil, err
}
