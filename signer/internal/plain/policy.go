package plain

import (
	"context"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/report"
)

// SetPolicy does the work of Signer.SetPolicy.
func (s *Service) SetPolicy(
	ctx context.Context, ref string, change func(*keyspace.Policy) error,
) (keyspace.Policy, report.Result, error) {
	var policy keyspace.Policy
	t, err := s.Finder.Find(ctx, ref)
	if err != nil {
		return policy, report.Result{}, err
	}
	// A keyspace has no host while its regions have no proxy, and this is the way out.
	t.Level = keyspace.Level{Kind: keyspace.Fresh}
	result, err := s.Committer.Commit(ctx, t, []keyspace.Span{keyspace.PolicySpan()},
		func(state *keyspace.State) ([]keyspace.Edit, error) {
			old, err := state.Policy()
			policy = old
			if state.Version() == 0 && !keyring.IsZone(t.Name) {
				policy = plainPolicy()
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
func plainPolicy() keyspace.Policy {
	policy := keyspace.DefaultPolicy()
	policy.Replicas = keyspace.ReplicasDemand
	return policy
}

// checkRegions refuses regions that would leave a keyspace without a host, as a
// slip of the keyboard would.
func (s *Service) checkRegions(ctx context.Context, allowed keyspace.Regions) error {
	if allowed == "" {
		return nil
	}
	status, err := s.Client.Status(ctx, false)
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
	return fmt.Errorf("no proxy stands in %s, so none could host the keyspace: "+
		"the tree's regions are %q; start one with --region first", allowed, known)
}
