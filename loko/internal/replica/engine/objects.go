package engine

import (
	"cmp"

	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// An update is a change, and perhaps the state that it is known to lead to. One
// with no change counts as applied already: see [Engine.Settle].
type update struct {
	change *keyspace.Change
	result *keyspace.State
	// link stands in for the change in the lineage of a snapshot.
	link *lineage.Link
}

// slowToSave is the size from which saving and indexing would hold up other keyspaces.
const slowToSave = 256 << 10

// prepare does the slow work for a large change that has not been staged, off the engine's goroutine.
func (e *Engine) prepare(c *keyspace.Change) update {
	u := update{change: c}
	if u.isLarge() {
		held := e.Held(c.Head().Keyspace)
		if u.result, _ = held.Apply(c); u.result != nil { // if it fails, Apply will say why
			e.prepareLarge(held, u.result, c)
		}
	}
	return u
}

func (e *Engine) prepareLarge(held, next *keyspace.State, c *keyspace.Change) {
	size := next.Tree().Size()
	if c != nil {
		size = int64(c.Size())
	}
	if size >= slowToSave && e.config.Prepare != nil {
		e.config.Prepare(held, next, c)
	}
}

func steps(changes []*keyspace.Change) (steps []overlay.Step[update]) {
	for _, c := range changes {
		steps = append(steps, overlay.Step[update]{From: parentOf(c.Head()), Update: update{change: c}})
	}
	return steps
}

// objects describes the keyspaces of one tree to the overlay.
type objects struct{ directory keyspace.ID }

func (objects) Empty(id overlay.ID) *keyspace.State { return keyspace.Empty(keyspace.ID(id)) }

func (o objects) Describe(s *keyspace.State) overlay.Traits {
	t := overlay.Traits{
		Version: overlay.Version{Number: s.Version(), History: overlay.Hash(s.History())},
		Size:    s.Tree().Size(),
		Joint:   s.Head().Joint(),
	}
	if s.Version() == 0 {
		return t
	}
	// Every proxy needs the directory and the members to know whom to talk to.
	_, isMember, _ := s.Tree().Get(keyspace.MemberSpan().From)
	if isMember || s.ID() == o.directory {
		t.Anchored, t.Everywhere = true, true
		return t
	}
	policy, _ := s.Policy() // the state is whole
	t.Everywhere = policy.Replicas == keyspace.ReplicasAll
	t.HostCommits = policy.Durability == keyspace.DurabilityLocal
	t.Regions, t.MaxMissed = string(policy.Regions), policy.MaxMissed
	return t
}

func (objects) Apply(s *keyspace.State, u update) (*keyspace.State, error) {
	if u.change == nil {
		return nil, overlay.ErrApplied
	}
	// A signer in this process has done the work already.
	result := cmp.Or(u.result, u.change.Made())
	if result != nil && result.Version() == s.Version()+1 && result.Succeeds(s) == nil {
		return result, nil
	}
	if head := u.change.Head(); head.Version == s.Version() && head.History() == s.History() {
		return nil, overlay.ErrApplied
	}
	next, err := s.Apply(u.change)
	return next, refusal(err)
}

func (objects) Identify(u update) (overlay.Hash, int64) {
	if u.change == nil {
		return overlay.Hash{}, 1
	}
	return overlay.Hash(u.change.Head().History()), int64(u.change.Size())
}

func (objects) Succeeds(later, held *keyspace.State) error { return later.Succeeds(held) }
