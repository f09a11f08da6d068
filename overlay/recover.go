package overlay

import (
	"slices"
	"time"
)

// A root that was restored from a backup lacks updates that it had committed.
// Whenever a proxy's way to the root is new, it claims the versions that it holds.
// A claim climbs until it meets a copy that is as new. If it gets to the root,
// that stops using its own copy and asks the claimant's subtree for the rest.

// claimLeases is how long the root waits for a state that was claimed. The
// claimant may have died, or evicted it.
const claimLeases = 20

// A shortfall is the root's knowledge that a later version exists.
type shortfall struct {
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
	n.recovered = n.now + wait
	n.quiet = max(n.quiet, n.recovered)
}

// doubts reports whether the root's copy may be behind another proxy's.
func (n *Node[S, U]) doubts(r *replica[S, U]) bool {
	return n.now < n.recovered || len(r.shortfalls) > 0 && n.readmits(r.id, r.state)
}

// claim lists the states that only a root can have committed. One that its host
// commits may be lost by right, so it is brought back only if the root has none.
func (n *Node[S, U]) claim(parent *session) {
	m := &claim{}
	for _, r := range n.inOrder() {
		switch {
		case r.HostCommits:
			m.holdings = append(m.holdings, holding{r.id, Version{Number: 1}})
		case r.held():
			m.holdings = append(m.holdings, holding{r.id, r.Version})
		}
	}
	if n.claimed = n.epoch; len(m.holdings) > 0 {
		n.send(parent, ID{}, m)
	}
}

// claimAgain is for a copy that the parent has shown an ancestor of. If the root
// too is behind, it has given up on the first claim, or never had one. The version
// after the ancestor is one that a root committed, even if a host did the rest.
func (n *Node[S, U]) claimAgain(r *replica[S, U], ancestor Version) {
	if n.now < r.claimedUntil {
		return
	}
	r.claimedUntil = n.now + claimLeases*n.leaseLength
	next := r.Version
	if step, logged := r.log.from(ancestor.Number + 1); logged {
		next = step.From
	}
	n.send(n.parent, ID{}, &claim{[]holding{{r.id, next}}})
	if n.mayAppeal() && !r.everywhere && !r.reliedOn() {
		n.startDispute(r) // so that reads wait until the root has dealt with the claim
	}
}

func (n *Node[S, U]) onClaim(s *session, m *claim) {
	var beyond []holding
	for _, h := range m.holdings {
		r := n.replicas[h.object]
		asNew := r != nil && r.Version.Number >= h.version.Number
		switch {
		case asNew && (n.root || !r.HostCommits && r.dispute == nil):
			if h.version.History != (Hash{}) && r.compareEarlier(h.version) == otherBranch {
				n.askToRecheck(s, r)
			}
		case n.root:
			n.noteShortfall(n.replica(h.object), s, h.version.Number)
		default:
			beyond = append(beyond, h)
		}
	}
	if len(beyond) > 0 && n.parent != nil {
		n.send(n.parent, ID{}, &claim{beyond})
	}
}

// noteShortfall keeps the highest claim from each child.
func (n *Node[S, U]) noteShortfall(r *replica[S, U], from *session, number uint64) {
	i := slices.IndexFunc(r.shortfalls, func(f shortfall) bool { return f.from == from })
	if i < 0 {
		i, r.shortfalls = len(r.shortfalls), append(r.shortfalls, shortfall{})
	}
	switch f := &r.shortfalls[i]; {
	case number > f.number:
		*f = shortfall{number: number, from: from, until: n.now + claimLeases*n.leaseLength}
	case f.askAt == forever:
		// Another proxy below has come. Whoever was asked may have evicted its copy.
		f.askAt = n.now + n.leaseLength
		f.until = n.now + claimLeases*n.leaseLength
	}
}

// seek asks one claimant at a time for what the root lacks.
func (n *Node[S, U]) seek(r *replica[S, U]) {
	if len(r.shortfalls) == 0 {
		return
	}
	// An object that the root may not take is waited for as long as it is on offer.
	admitted := n.readmits(r.id, r.state)
	for i, f := range r.shortfalls {
		if !admitted && f.from.open {
			r.shortfalls[i].until = n.now + claimLeases*n.leaseLength
		}
	}
	r.shortfalls = slices.DeleteFunc(r.shortfalls, func(f shortfall) bool { return f.number <= r.Version.Number || f.until <= n.now })
	// A claim outlives its link: the version exists, whoever must now supply it.
	i := slices.IndexFunc(r.shortfalls, func(f shortfall) bool { return f.from.open })
	if i >= 0 && n.now >= r.shortfalls[i].askAt && len(r.pipeline) == 0 && admitted {
		r.shortfalls[i].askAt = forever
		n.send(r.shortfalls[i].from, r.id, &wanted{have: r.Version})
	}
}

func (n *Node[S, U]) readmits(id ID, s S) bool {
	return n.config.Readmit == nil || n.config.Readmit(id, s)
}

// onWanted sends up what this proxy can add, and asks its children for more.
func (n *Node[S, U]) onWanted(parent *session, id ID, m *wanted) {
	have := m.have
	r := n.replicas[id]
	if r != nil && (!r.HostCommits || have.Number == 0 || n.now < r.claimedUntil) && r.Version.Number > have.Number {
		n.sendDelta(parent, id, &found{}, r.deltaTo(r.snapshot, have))
		have = r.Version
	}
	for _, s := range n.children {
		n.send(s, id, &wanted{have})
	}
}

// onFound takes a state toward the root, which verifies it and pushes it like any
// other. One that does not follow the root's is a fork, and no fault of the link.
func (n *Node[S, U]) onFound(s *session, id ID, d delta[S, U]) {
	if !n.root {
		if n.parent != nil {
			n.sendDelta(n.parent, id, &found{}, d)
		}
		return
	}
	r := n.replicas[id]
	if r == nil || len(r.pipeline) > 0 {
		return
	}
	claim := slices.IndexFunc(r.shortfalls, func(f shortfall) bool { return f.from == s })
	kin := sameBranch
	if n.config.Arbiter != nil {
		kin = n.compare(r, d)
	}
	// A state that was slow to come is still welcome, if its descent is shown.
	unasked := claim < 0 && (n.config.Arbiter == nil || kin != sameBranch)
	if unasked || n.reach(d).Number <= r.Version.Number {
		return
	}
	n.touch(r)
	if kin == unknownBranch && !d.whole {
		r.shortfalls[claim].askAt = n.now // it was made for a version that we have left
		return
	}
	next, steps, err := n.follow(r, d)
	untouched := n.untouched(r)
	descends := err == nil && (kin == sameBranch || kin == unknownBranch && untouched)
	if !descends || !n.mayRecover(r, next) {
		r.shortfalls = slices.DeleteFunc(r.shortfalls, func(f shortfall) bool { return f.from == s })
		n.refuse(s, r, d)
		return
	}
	if kin == unknownBranch {
		n.reportUnchecked(r, next.Version)
	}
	if untouched {
		r.recovered = next.Version
	}
	n.counters.Recoveries++
	n.install(r, next, steps)
	if d.whole {
		n.saveWhole(r, d.lineage)
	} else {
		n.save(r, steps)
	}
	r.fedBatch = r.batch
	n.relay(r, d, r.Everywhere, nil)
}

func (n *Node[S, U]) refuse(from *session, r *replica[S, U], d delta[S, U]) {
	lost := n.reach(d)
	known := lost == r.lastFork
	n.countFork(r, lost)
	if !d.whole || !n.readmits(r.id, d.state) {
		return
	}
	n.askToRecheck(from, r)
	if !known {
		n.report(r, Fork[S]{Kind: ForkRefused, Other: lost, Lost: d.state})
	}
}

// untouched reports whether the root has committed nothing to an object since it
// was restored. Then no later state can cost an update acknowledged since.
func (n *Node[S, U]) untouched(r *replica[S, U]) bool {
	return r.Version.is(r.recovered) || n.config.Arbiter != nil && n.config.Arbiter.Restored(r.state)
}

// mayRecover reports whether the root could once have committed a later state.
func (n *Node[S, U]) mayRecover(r *replica[S, U], next snapshot[S]) bool {
	// A part that was refused is just one version ahead. Only a root that knows it
	// was restored has reason to think that it once committed it.
	half := next.Joint && next.Version.Number == r.Version.Number+1 && n.recovered == never
	hostedBelow := r.HostCommits && r.below != nil
	return !half && !hostedBelow && n.readmits(r.id, next.state)
}

// follow returns the state that a delta makes of the replica's.
func (n *Node[S, U]) follow(r *replica[S, U], d delta[S, U]) (next snapshot[S], steps []Step[U], err error) {
	if !d.whole {
		return n.replay(r.snapshot, d)
	}
	if next = n.describe(d.state); next.Version.Number > r.Version.Number {
		err = n.config.Type.Succeeds(next.state, r.state)
	}
	return next, nil, err
}
