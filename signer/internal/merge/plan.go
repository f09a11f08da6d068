package merge

import (
	"context"
	"errors"
	"fmt"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/apply"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/patch"
	"github.com/loko-dns/loko/signer/internal/report"
)

// MakePlan returns what applying files would do, both to show and to keep.
func (s *Service) MakePlan(ctx context.Context, files []*apply.File) ([]report.Result, patch.Plan, error) {
	tree, err := s.Client.Tree(ctx)
	if err = errors.Join(err, apply.CheckDistinct(files)); err != nil {
		return nil, patch.Plan{}, err
	}
	if err := s.checkNotOfView(ctx, files...); err != nil {
		return nil, patch.Plan{}, err
	}
	results := make([]report.Result, len(files))
	plan := patch.Plan{Tree: tree, View: s.Finder.View(), Patches: make([]*patch.Patch, len(files))}
	err = forEach(ctx, len(files), func(i int) (err error) {
		planFile := s.Files.PlanPatch
		if files[i].Merges() {
			planFile = s.planMerge
		}
		if results[i], plan.Patches[i], err = planFile(ctx, files[i]); err == nil {
			plan.Patches[i].Sets = patch.SetsOf(results[i].Diff) // so that the two cannot differ
		}
		return err
	})
	return results, plan, err
}

// ApplyPlan applies a plan's patches, once all of them are known to fit.
func (s *Service) ApplyPlan(ctx context.Context, plan patch.Plan, atomic bool) ([]report.Result, error) {
	tree, err := s.Client.Tree(ctx)
	if err != nil {
		return nil, err
	}
	if tree != plan.Tree {
		return nil, fmt.Errorf("the plan is for tree %s, and this is tree %s: check the server's address",
			plan.Tree, tree)
	}
	switch {
	case plan.View == s.Finder.View():
	case plan.View == view.Public:
		return nil, errors.New("the plan is for public zones: leave out --view")
	default:
		return nil, fmt.Errorf("the plan is for view %s: give --view %[1]s", plan.View)
	}
	jobs := make([]job, len(plan.Patches))
	err = forEach(ctx, len(jobs), func(i int) (err error) {
		jobs[i], err = s.planJob(ctx, plan.Patches[i], atomic)
		return err
	})
	if err != nil {
		return nil, stale(err)
	}
	results, err := s.run(ctx, apply.Options{Atomic: atomic}, jobs)
	for i := range results {
		s.warnOfOthers(ctx, &results[i], "the plan", plan.Patches[i].Source, results[i].Version-1)
	}
	return results, stale(err)
}

func stale(err error) error {
	if errors.Is(err, edit.ErrPrecondition) {
		return fmt.Errorf("%w: %w: plan again", apply.ErrStalePlan, err)
	}
	return err
}

func (s *Service) planJob(ctx context.Context, p *patch.Patch, atomic bool) (job, error) {
	by := s.Files.Author()
	zone, err := s.findZone(ctx, p.Origin)
	if err != nil {
		return job{}, err
	}
	if zone.Keyspace != p.Keyspace {
		return job{}, fmt.Errorf("%w: zone %s has been created, removed or moved since", edit.ErrPrecondition, p.Origin)
	}
	state := keyspace.Empty(zone.Keyspace)
	if !isNew(zone) {
		state, err = s.Client.Read(ctx, zone.Keyspace, commit.Linearizable, append(p.Spans(), grantSpans(by)...)...)
		if err != nil {
			return job{}, err
		}
	}
	whole := atomic || p.NeedsOwner()
	if whole {
		err = needOwner(by, "apply a plan that creates a zone, turns signing on, changes signatures or is atomic")
	}
	if err == nil {
		err = errors.Join(checkGrant(p, by, state.Tree()), checkAuthor(p, by), p.Check(state.Tree()))
	}
	if whole {
		return job{file: apply.Planned(p)}, err
	}
	return job{edit: func() (report.Result, error) { return s.make(ctx, zone, p, state.Tree(), edit.Edit{}) }}, err
}
