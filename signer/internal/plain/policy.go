package plain

import (
	"cmp"
	"context"
	"fmt"

	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/directory"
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
	within, err := s.readView(ctx, t.View)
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
			if t.View != view.Public {
				policy = within.Confine(policy)
			}
			if err := change(&policy); err != nil {
				return nil, err
			}
			if err := cmp.Or(policy.Check(), checkConfined(policy, within)); err != nil {
				return nil, err
			}
			if policy.Regions != old.Regions {
				if err := directory.CheckRegions(ctx, s.Client, policy.Regions); err != nil {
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

// readView returns the view that a keyspace is in, or the zero View.
func (s *Service) readView(ctx context.Context, in view.Name) (view.View, error) {
	if in == view.Public {
		return view.View{}, nil
	}
	d, err := s.Client.Directory(ctx, commit.Linearizable, in.Span())
	if err != nil {
		return view.View{}, err
	}
	return in.Read(d)
}

func checkConfined(p keyspace.Policy, within view.View) error {
	switch {
	case within.Name == view.Public || within.Confine(p) == p:
		return nil
	case p.Access != keyspace.AccessPrivate:
		return fmt.Errorf("a zone of view %s is always private: "+
			"to publish its records, export them and apply the file outside the view", within.Name)
	}
	return fmt.Errorf("view %s is kept to %s, so its zones have replicas=demand and regions=%[2]s: "+
		"change that with `loko view add`", within.Name, within.Regions)
}
