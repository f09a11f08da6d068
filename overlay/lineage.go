package overlay

import "slices"

// A kinship says whether two versions of an object are on one branch.
type kinship uint8

const (
	unknownBranch kinship = iota
	sameBranch
	otherBranch
)

func kinshipOf(same bool) kinship {
	if same {
		return sameBranch
	}
	return otherBranch
}

// compare tells whether a delta is of the copy's branch. A higher number under a
// good signature does not show that: the steps between the two must.
func (n *Node[S, U]) compare(r *replica[S, U], d delta[S, U]) kinship {
	if !d.whole {
		return n.compareUpdates(r, d)
	}
	next := n.describe(d.state).Version
	switch {
	case next.Number <= r.Version.Number:
		return r.compareEarlier(next)
	case n.config.Type.Succeeds(d.state, r.state) != nil:
		return otherBranch
	case !r.held() || next.Number == r.Version.Number+1:
		return sameBranch
	}
	i := slices.IndexFunc(d.lineage, func(s Step[U]) bool { return s.From.Number == r.Version.Number })
	if i < 0 {
		return unknownBranch
	}
	return kinshipOf(d.lineage[i].From == r.Version)
}

// compareUpdates goes by the last update that the delta and the copy both have.
func (n *Node[S, U]) compareUpdates(r *replica[S, U], d delta[S, U]) kinship {
	if d.from.Number > r.Version.Number {
		return unknownBranch
	}
	start := r.compareEarlier(d.from)
	shared := min(r.Version.Number-d.from.Number, uint64(len(d.updates)))
	if shared == 0 || start == otherBranch {
		return start
	}
	hash, _ := n.config.Type.Identify(d.updates[shared-1])
	if hash == r.Version.History { // a type may name an update by the history that it leads to
		return sameBranch
	}
	own, logged := r.log.from(d.from.Number + shared - 1)
	if !logged {
		return unknownBranch
	}
	return kinshipOf(hash == own.hash)
}

// compareEarlier tells whether a version, whose number is no higher than the
// copy's, is the copy or an ancestor of it.
func (r *replica[S, U]) compareEarlier(v Version) kinship {
	switch v.Number {
	case 0:
		return sameBranch
	case r.Version.Number:
		return kinshipOf(v == r.Version)
	}
	step, logged := r.log.from(v.Number)
	if !logged {
		return unknownBranch
	}
	return kinshipOf(step.From == v)
}

// reach returns the version that a delta ends at. After updates, only its number is known.
func (n *Node[S, U]) reach(d delta[S, U]) Version {
	switch {
	case d.whole:
		return n.describe(d.state).Version
	case len(d.updates) == 0:
		return d.from
	}
	return Version{Number: d.from.Number + uint64(len(d.updates))}
}

// leaps reports whether a delta is a whole state that is later than the copy.
func (n *Node[S, U]) leaps(r *replica[S, U], d delta[S, U]) bool {
	return d.whole && n.reach(d).Number > r.Version.Number
}

// recentSteps returns the steps to the copy that the disk may not have yet.
func (r *replica[S, U]) recentSteps() []Step[U] {
	steps := slices.Clone(r.unsavedLineage)
	for _, s := range r.log.steps {
		steps = append(steps, s.Step)
	}
	return steps
}
