package overlay

import "slices"

// A relation says whether two versions of an object are on one branch.
type relation uint8

const (
	unknownBranch relation = iota
	sameBranch
	otherBranch
)

func relationOf(same bool) relation {
	if same {
		return sameBranch
	}
	return otherBranch
}

// compare tells whether a delta is of the copy's branch. A higher number under a
// good signature does not show that: the steps between the two must.
func (c *core[S, U]) compare(r *replica[S, U], d delta[S, U]) relation {
	if !d.whole {
		return c.compareUpdates(r, d)
	}
	next := c.describe(d.state).Version
	switch {
	case next.Number <= r.Version.Number:
		return r.compareEarlier(next)
	case c.config.Type.Succeeds(d.state, r.state) != nil:
		return otherBranch
	case !r.held() || next.Number == r.Version.Number+1:
		return sameBranch
	}
	i := slices.IndexFunc(d.lineage, func(s Step[U]) bool { return s.From.Number == r.Version.Number })
	if i < 0 {
		return unknownBranch
	}
	return relationOf(d.lineage[i].From == r.Version)
}

// compareUpdates goes by the last update that the delta and the copy both have.
func (c *core[S, U]) compareUpdates(r *replica[S, U], d delta[S, U]) relation {
	if d.from.Number > r.Version.Number {
		return unknownBranch
	}
	start := r.compareEarlier(d.from)
	shared := min(r.Version.Number-d.from.Number, uint64(len(d.updates)))
	if shared == 0 || start == otherBranch {
		return start
	}
	hash, _ := c.config.Type.Identify(d.updates[shared-1])
	if hash == r.Version.History { // a type may name an update by the history that it leads to
		return sameBranch
	}
	own, logged := r.log.from(d.from.Number + shared - 1)
	if !logged {
		return unknownBranch
	}
	return relationOf(hash == own.hash)
}

// compareEarlier tells whether a version, whose number is no higher than the
// copy's, is the copy or an ancestor of it.
func (r *replica[S, U]) compareEarlier(v Version) relation {
	switch v.Number {
	case 0:
		return sameBranch
	case r.Version.Number:
		return relationOf(v == r.Version)
	}
	step, logged := r.log.from(v.Number)
	if !logged {
		return unknownBranch
	}
	return relationOf(step.From == v)
}

// endVersion returns the version that a delta ends at. After updates, only its number is known.
func (c *core[S, U]) endVersion(d delta[S, U]) Version {
	switch {
	case d.whole:
		return c.describe(d.state).Version
	case len(d.updates) == 0:
		return d.from
	}
	return Version{Number: d.from.Number + uint64(len(d.updates))}
}

// isLaterSnapshot reports whether a delta is a whole state that is later than the copy.
func (c *core[S, U]) isLaterSnapshot(r *replica[S, U], d delta[S, U]) bool {
	return d.whole && c.endVersion(d).Number > r.Version.Number
}
