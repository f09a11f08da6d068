package signer

import (
	"context"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/keyspace"
)

// SetPolicy changes a keyspace's policy, and returns it as it then stands.
// After a conflict, change is called again with the newer policy.
func (s *Signer) SetPolicy(ctx context.Context, ref string, change func(*keyspace.Policy) error) (keyspace.Policy, Result, error) {
	var policy keyspace.Policy
	t, err := s.find(ctx, ref)
	if err != nil {
		return policy, Result{}, err
	}
	// A keyspace has no host while its regions have no proxy, and this is the way out.
	t.level = keyspace.Level{Kind: keyspace.Fresh}
	result, err := s.commit(ctx, t, []keyspace.Span{keyspace.PolicySpan()}, func(state *keyspace.State) ([]keyspace.Edit, error) {
		old, err := state.Policy()
		if policy = old; state.Version() == 0 && !isZone(t.name) {
			policy, err = plainPolicy()
		}
		if err != nil {
			return nil, err
		}
		if err := change(&policy); err != nil {
			return nil, err
		}
		if err := policy.Check(); err != nil {
			return nil, err
		}
		if policy.Regions != old.Regions {
			if err := s.checkRegions(ctx, policy.Regions); err != nil {
				return nil, err
			}
		}
		if state.Version() > 0 && string(policy.Edit().Value) == string(old.Edit().Value) {
			return nil, nil // even if the old one is the default, and not stored
		}
		return []keyspace.Edit{policy.Edit()}, nil
	})
	return policy, result, err
}

// plainPolicy is how plain keyspaces start: held only where they are read.
func plainPolicy() (keyspace.Policy, error) {
	policy := keyspace.DefaultPolicy()
	err := policy.Set("replicas", "demand")
	return policy, err
}

// checkRegions refuses regions that would leave a keyspace without a host, as a
// slip of the keyboard would.
func (s *Signer) checkRegions(ctx context.Context, allowed keyspace.Regions) error {
	if allowed == "" {
		return nil
	}
	status, err := s.client.Status(ctx, false)
	if err != nil {
		return err
	}
	var known []string
	for _, m := range status.Members {
		if slices.Contains(allowed.Names(), m.Region) {
			return nil
		} else if m.Region != "" && !slices.Contains(known, m.Region) {
			known = append(known, m.Region)
		}
	}
	return fmt.Errorf("no proxy stands in %s, so none could host the keyspace: the tree's regions are %q; start one with --region first", allowed, known)
}
