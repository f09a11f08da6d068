package signer

import (
	"context"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/keyspace"
)

// After returns a signer whose changes name, under their signatures, versions of
// other keyspaces. Such a change is refused unless those are committed, and takes
// effect only once they are on every edge.
func (s *Signer) After(versions ...keyspace.Ref) *Signer {
	following := *s
	following.after = slices.Concat(s.after, versions)
	return &following
}

// versionsBefore returns what a change to a state must name. Its own past goes
// without saying.
func (s *Signer) versionsBefore(t target, state *keyspace.State) (refs []keyspace.Ref, _ error) {
	for _, r := range s.after {
		switch {
		case t.admission == 0: // the directory is changed only to make way
		case r.Keyspace != state.ID():
			refs = append(refs, r)
		case r.Version > state.Version():
			return nil, premature(r, state)
		}
	}
	return refs, nil
}

// awaitAfter does for an edit that makes no change what the root would for a change.
func (s *Signer) awaitAfter(ctx context.Context) error {
	for _, r := range s.after {
		state, err := s.client.Read(ctx, r.Keyspace, linearizable)
		if err != nil {
			return err
		} else if state.Version() < r.Version {
			return premature(r, state)
		}
		if err := s.client.Settle(ctx, r.Keyspace); err != nil {
			return err
		}
	}
	return nil
}

func premature(r keyspace.Ref, s *keyspace.State) error {
	return fmt.Errorf("%w: keyspace %s is at version %d, not %d: try again once it is", keyspace.ErrPremature, r.Keyspace, s.Version(), r.Version)
}
