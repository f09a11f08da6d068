package commit

import (
	"context"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/keyspace"
)

// After returns a committer whose changes also depend on versions. It shares c's turns.
func (c *Committer) After(versions ...keyspace.Ref) *Committer {
	later := *c
	later.after = slices.Concat(c.after, versions)
	return &later
}

// versionsBefore returns what a change to a state must name. Its own past goes
// without saying.
func (c *Committer) versionsBefore(t Target, state *keyspace.State) (refs []keyspace.Ref, _ error) {
	for _, r := range c.after {
		switch {
		case t.Admission == 0: // the directory is changed only to make way
		case r.Keyspace != state.ID():
			refs = append(refs, r)
		case r.Version > state.Version():
			return nil, premature(r, state)
		}
	}
	return refs, nil
}

// AwaitAfter does for an edit that makes no change what the root would for a change.
func (c *Committer) AwaitAfter(ctx context.Context) error {
	for _, r := range c.after {
		state, err := c.client.Read(ctx, r.Keyspace, Linearizable)
		if err != nil {
			return err
		} else if state.Version() < r.Version {
			return premature(r, state)
		}
		if err := c.client.Settle(ctx, r.Keyspace); err != nil {
			return err
		}
	}
	return nil
}

func premature(r keyspace.Ref, state *keyspace.State) error {
	return fmt.Errorf("%w: keyspace %s is at version %d, not %d: try again once it is",
		keyspace.ErrPremature, r.Keyspace, state.Version(), r.Version)
}
