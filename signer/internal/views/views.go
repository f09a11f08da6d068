// Package views adds, changes and removes a tree's views, and keeps the policies of their zones in step.
package views

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/directory"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/report"
)

// A Service manages views, for which it needs the operator's key. Its parts must be in no view.
type Service struct {
	Client    *client.Client
	Finder    *directory.Finder
	Operator  *directory.Operator
	Committer *commit.Committer
}

// Put does the work of Signer.PutView.
func (s *Service) Put(ctx context.Context, v view.View) (report.Result, error) {
	if _, err := s.Finder.Directory(ctx); err != nil {
		return report.Result{}, err
	}
	d, err := s.Client.Directory(ctx, commit.Linearizable, view.AllSpan(), v.Name.ZonesSpan())
	if err != nil {
		return report.Result{}, err
	}
	if err := checkFits(d, v); err != nil {
		return report.Result{}, err
	}
	if err := directory.CheckRegions(ctx, s.Client, v.Regions); err != nil {
		return report.Result{}, err
	}
	// The zones come first: until the view changes it shows what they had, so a second run can finish.
	old, unknown := v.Name.Read(d)
	warnings, err := s.confineZones(ctx, d, old, v)
	if err != nil {
		return report.Result{}, fmt.Errorf("%w\nview %s was not changed, but some of its zones may have "+
			"the new regions: add it again", err, v.Name)
	}
	result, err := s.Operator.Edit(ctx, []keyspace.Span{view.AllSpan()},
		func(d keyspace.Directory) ([]keyspace.Edit, error) {
			return []keyspace.Edit{v.Edit()}, checkFits(d, v)
		})
	result.Name = string(v.Name)
	result.Created = unknown != nil && result.Changed
	result.Warnings = warnings
	return result, err
}

func checkFits(d keyspace.Directory, v view.View) error {
	others, err := view.All(d)
	if err != nil {
		return err
	}
	return v.CheckBeside(others)
}

// confineZones gives a view's zones its new regions, and warns of those that it cannot sign for.
func (s *Service) confineZones(
	ctx context.Context, d keyspace.Directory, old, next view.View,
) (warnings []string, _ error) {
	if old.Regions == "" && next.Regions == "" {
		return nil, nil
	}
	zones, err := next.Name.Zones(d)
	if err != nil {
		return nil, err
	}
	for _, origin := range slices.Sorted(maps.Keys(zones)) {
		t, err := s.Finder.Own(ctx, next.Name.Qualify(origin), zones[origin], d.Version())
		if err == nil {
			err = s.confine(ctx, t, next)
		}
		switch {
		case errors.Is(err, keyring.ErrNotOwner) && next.Regions == "": // it is still served everywhere, on demand
		case errors.Is(err, keyring.ErrNotOwner):
			warnings = append(warnings, fmt.Sprintf("other regions get copies of %s until its owner runs "+
				"`loko policy %[1]s replicas=demand --view %s`", origin, next.Name))
		case err != nil:
			return nil, fmt.Errorf("%s: %w", origin, err)
		}
	}
	return warnings, nil
}

func (s *Service) confine(ctx context.Context, t commit.Target, v view.View) error {
	t.Level = keyspace.Level{Kind: keyspace.Fresh} // the old regions may have no proxy left to host it
	_, err := s.Committer.Commit(ctx, t, []keyspace.Span{keyspace.PolicySpan()},
		func(state *keyspace.State) ([]keyspace.Edit, error) {
			policy, err := state.Policy()
			policy.Regions = ""
			if policy.Durability == keyspace.DurabilityRoot {
				policy.Replicas = keyspace.ReplicasAll
			}
			return []keyspace.Edit{v.Confine(policy).Edit()}, err
		})
	return err
}

// Remove does the work of Signer.RemoveView.
func (s *Service) Remove(ctx context.Context, name view.Name) (report.Result, error) {
	if err := name.Check(); err != nil {
		return report.Result{}, err
	}
	spans := []keyspace.Span{name.Span(), name.ZonesSpan()}
	result, err := s.Operator.Edit(ctx, spans, func(d keyspace.Directory) ([]keyspace.Edit, error) {
		if _, err := name.Read(d); err != nil {
			return nil, err
		}
		zones, err := name.Zones(d)
		if len(zones) > 0 {
			return nil, fmt.Errorf("view %s still has zones, such as %s: remove them first",
				name, slices.Min(slices.Collect(maps.Keys(zones))))
		}
		return []keyspace.Edit{name.Remove()}, err
	})
	result.Name = string(name)
	return result, err
}
