package merge

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/apply"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/directory"
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/patch"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

const (
	maxConcurrentZones = 32
	// patience is how long a file is merged again while others change the very RRsets that it does.
	patience = time.Minute
)

// A Service plans and applies files, whether they merge or replace.
type Service struct {
	Client *client.Client
	Finder *directory.Finder
	Edits  *edits.Service
	Files  *apply.Service
}

func (s *Service) merger(file *apply.File) *merger {
	return &merger{client: s.Client, file: file, by: s.Files.Author()}
}

// findZone returns a zone with no keyspace if the tree does not serve it.
func (s *Service) findZone(ctx context.Context, origin string) (client.Zone, error) {
	zone, err := s.Client.Zone(ctx, origin, commit.Linearizable)
	if errors.Is(err, client.ErrNoZone) {
		return client.Zone{Origin: origin}, nil
	}
	return zone, err
}

func isNew(zone client.Zone) bool { return zone.Keyspace == keyspace.ID{} }

// Plan does the work of Signer.Plan.
func (s *Service) Plan(ctx context.Context, file *apply.File) (report.Result, error) {
	if err := s.checkNotOfView(ctx, file); err != nil {
		return report.Result{}, err
	}
	if !file.Merges() {
		return s.Files.Plan(ctx, file)
	}
	result, _, err := s.planMerge(ctx, file)
	return result, err
}

func (s *Service) planMerge(ctx context.Context, file *apply.File) (report.Result, *patch.Patch, error) {
	zone, err := s.findZone(ctx, file.Origin())
	if err != nil {
		return report.Result{}, nil, err
	}
	m := s.merger(file)
	if isNew(zone) {
		r, err := m.into(ctx, keyspace.Empty(zone.Keyspace))
		if err != nil {
			return report.Result{}, nil, fmt.Errorf("%s: %w", file.Path(), err)
		}
		result, err := s.Files.Plan(ctx, file)
		return result, r.Patch, err
	}
	r, err := m.read(ctx, zone.Keyspace)
	if err != nil {
		return report.Result{}, nil, fmt.Errorf("%s: %w", file.Path(), err)
	}
	if err := checkAuthor(r.Patch, m.by); err != nil { // somebody else may apply the plan
		r.warnings = append(r.warnings, err.Error())
	}
	if err := checkGrant(r.Patch, m.by, r.state.Tree()); err != nil {
		return report.Result{}, nil, fmt.Errorf("%s: %w", file.Path(), err)
	}
	result, err := r.plan(file, s.Files.Finisher)
	if err == nil {
		s.warnOfOthers(ctx, &result, file.Path(), file.Source(), result.Version)
	}
	return result, r.Patch, err
}

// plan returns what the merge would do.
func (r *merged) plan(file *apply.File, fi *zoneedit.Finisher) (report.Result, error) {
	finished, err := zoneedit.Edit{
		Origin: r.Origin, Tree: r.state.Tree(), Edits: r.Records(), Start: r.Start, Resolving: fi.Resolving,
	}.Plan()
	result := report.Result{Name: r.Origin, Keyspace: r.state.ID(), Version: r.state.Version(), Warnings: r.warnings}
	return file.DescribePlan(result, finished), err
}

func checkAuthor(p *patch.Patch, by author.Author) error {
	if p.OnlyBy == nil || *p.OnlyBy == by {
		return nil
	}
	return fmt.Errorf("source %q was last merged by %s, so %s cannot remove its records without naming it: "+
		"give that name to --source if this is the same file, and another if it is not", p.Source, p.OnlyBy, by)
}

// checkMayRemove is checkAuthor on trial, so that no other zone is changed first.
func (m *merger) checkMayRemove(ctx context.Context, zone client.Zone) error {
	r, err := m.read(ctx, zone.Keyspace)
	if err == nil {
		err = checkAuthor(r.Patch, m.by)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", m.file.Path(), err)
	}
	return nil
}

func checkGrant(p *patch.Patch, by author.Author, tree keyspace.Tree) error {
	permit, err := permitOf(by, tree)
	for i := 0; err == nil && permit != nil && i < len(p.Sets); i++ {
		err = permit(p.Sets[i].Key)
	}
	return err
}

// Apply does the work of Signer.Apply.
func (s *Service) Apply(ctx context.Context, o apply.Options, files ...*apply.File) ([]report.Result, error) {
	if err := apply.CheckDistinct(files); err != nil {
		return nil, err
	}
	if err := s.checkNotOfView(ctx, files...); err != nil {
		return nil, err
	}
	jobs := make([]job, len(files))
	err := forEach(ctx, len(files), func(i int) (err error) {
		jobs[i], err = s.newJob(ctx, o, files[i], len(files) > 1)
		return err
	})
	if err != nil {
		return nil, err
	}
	if approve := o.Approve; approve != nil {
		o.Approve = func(f *apply.File, plan report.Result) error { return approve(f.Original(), plan) }
	}
	results, err := s.run(ctx, o, jobs)
	for i := range results {
		if files[i].Merges() {
			s.warnOfOthers(ctx, &results[i], files[i].Path(), files[i].Source(), results[i].Version-1)
		}
	}
	return results, err
}

// A job changes one zone: either as a file for package apply, or else by making an edit.
type job struct {
	file *apply.File
	edit func() (report.Result, error)
}

func (s *Service) newJob(ctx context.Context, o apply.Options, file *apply.File, several bool) (job, error) {
	m := s.merger(file)
	if !file.Merges() {
		return job{file: file}, needOwner(m.by, "replace a zone: add --merge")
	}
	zone, err := s.findZone(ctx, file.Origin())
	switch {
	case err != nil:
		return job{}, err
	case isNew(zone):
		err = needOwner(m.by, "create zone "+zone.Origin+": ask the owner to apply its first file")
	case file.Start() != nil:
		err = needOwner(m.by, "turn signing on: leave out --dnssec")
	case o.Atomic:
		err = needOwner(m.by, "change zones atomically: leave out --atomic")
	default:
		if several && !file.SourceIsNamed() {
			err = m.checkMayRemove(ctx, zone)
		}
		return job{edit: func() (report.Result, error) { return s.merge(ctx, o, m, zone) }}, err
	}
	return job{file: file.WithPatcher(func(state *keyspace.State) (*patch.Patch, []string, error) {
		r, err := m.into(ctx, state)
		if err != nil {
			return nil, nil, err
		}
		return r.Patch, r.warnings, checkAuthor(r.Patch, m.by)
	})}, err
}

func needOwner(by author.Author, what string) error {
	if by.Kind != author.Editor {
		return nil
	}
	return fmt.Errorf("%w: %s cannot %s", keyring.ErrNotOwner, by, what)
}

// run returns a result for each job, with version 0 for those that were not done.
func (s *Service) run(ctx context.Context, o apply.Options, jobs []job) ([]report.Result, error) {
	var files []*apply.File
	for _, j := range jobs {
		if j.file != nil {
			files = append(files, j.file)
		}
	}
	applied, err := s.Files.Apply(ctx, o, files...)
	if len(applied) < len(files) {
		return nil, err
	}
	results := make([]report.Result, len(jobs))
	for i, j := range jobs {
		if j.file != nil {
			results[i], applied = applied[0], applied[1:]
		}
	}
	if err != nil {
		return results, err
	}
	return results, forEach(ctx, len(jobs), func(i int) (err error) {
		if jobs[i].edit != nil {
			results[i], err = jobs[i].edit()
		}
		return err
	})
}

// forEach runs steps at once. A failure starts no more, but cancels none: that would leave their outcomes unknown.
func forEach(ctx context.Context, n int, step func(i int) error) error {
	group, failed := errgroup.WithContext(ctx)
	group.SetLimit(maxConcurrentZones)
	for i := range n {
		group.Go(func() error {
			if failed.Err() != nil {
				return failed.Err()
			}
			return step(i)
		})
	}
	return group.Wait()
}

// merge merges a file into a zone that is served, and again if what it touches changes meanwhile.
func (s *Service) merge(ctx context.Context, o apply.Options, m *merger, zone client.Zone) (report.Result, error) {
	began := time.Now()
	for conflicts := 0; ; conflicts++ {
		attempted := time.Now()
		result, err := s.attempt(ctx, o, m, zone)
		if err == nil {
			return result, nil
		}
		overtaken := errors.Is(err, edit.ErrPrecondition) && time.Since(began) < patience
		if !overtaken || commit.Backoff(ctx, time.Since(attempted), conflicts) != nil {
			return report.Result{}, fmt.Errorf("%s: %w", m.file.Path(), err)
		}
	}
}

func (s *Service) attempt(ctx context.Context, o apply.Options, m *merger, zone client.Zone) (report.Result, error) {
	r, err := m.read(ctx, zone.Keyspace)
	if err != nil {
		return report.Result{}, err
	}
	if err := checkGrant(r.Patch, m.by, r.state.Tree()); err != nil {
		return report.Result{}, err
	}
	if err := checkAuthor(r.Patch, m.by); err != nil {
		return report.Result{}, err
	}
	if err := r.approve(o, m.file, s.Files.Finisher); err != nil {
		return report.Result{}, err
	}
	sameBase, err := edits.Unchanged(draft.New(r.Origin, r.state.Tree()), r.Source.HeadSpan().From)
	if err != nil {
		return report.Result{}, err
	}
	besides := edit.Edit{Conditions: []edit.Condition{sameBase}}
	if m.by.Kind != author.Editor && len(r.Sets)+len(r.Base) > 0 {
		besides.Ops = edit.Storing(m.file.Note())
	}
	result, err := s.make(ctx, zone, r.Patch, r.state.Tree(), besides)
	result.Warnings = append(r.warnings, result.Warnings...)
	return result, err
}

func (r *merged) approve(o apply.Options, file *apply.File, fi *zoneedit.Finisher) error {
	for _, plan := range o.Plans {
		if plan.Name == r.Origin && (plan.Created || plan.Version != r.state.Version()) {
			return apply.Stale(r.Origin)
		}
	}
	if o.Approve == nil {
		return nil
	}
	plan, err := r.plan(file, fi)
	if err != nil {
		return err
	}
	return o.Approve(file, plan)
}

// make makes a patch take effect in one edit with another. The tree must hold [grantSpans].
func (s *Service) make(
	ctx context.Context, zone client.Zone, p *patch.Patch, tree keyspace.Tree, besides edit.Edit,
) (report.Result, error) {
	t, err := s.Finder.Own(ctx, zone.Origin, zone.Keyspace, zone.Directory)
	if err != nil {
		return report.Result{}, err
	}
	t.Source = string(p.Source)
	permit, err := permitOf(s.Files.Author(), tree)
	if err != nil {
		return report.Result{}, err
	}
	update := p.Update(s.Files.Author(), permit)
	spans := slices.Concat(p.Spans(), update.Spans())
	for _, op := range besides.Ops {
		spans = append(spans, keyspace.Key(op.Key))
	}
	result, err := s.Edits.Make(ctx, t, spans, func(d *draft.Draft) (edit.Edit, error) {
		e, err := p.Edit(d, update)
		e.Conditions = append(e.Conditions, besides.Conditions...)
		e.Ops = append(e.Ops, besides.Ops...)
		return e, err
	})
	result.Changed = result.Changed && len(p.Sets) > 0 // the base alone does not count
	return result, err
}

// RecordBase does the work of Signer.RecordBase.
func (s *Service) RecordBase(ctx context.Context, file *apply.File) error {
	if err := file.CheckSource(); err != nil {
		return err
	}
	zone, err := s.Client.Zone(ctx, file.Origin(), commit.Linearizable)
	if err != nil {
		return err
	}
	source, note := file.Source(), file.Note()
	state, err := s.Client.Read(ctx, zone.Keyspace, commit.Linearizable,
		append(grantSpans(s.Files.Author()), source.HeadSpan(), keyspace.Key(note.Key))...)
	if err != nil {
		return err
	}
	head, hasBase, headErr := source.Head(state.Tree())
	last, _, noteErr := state.Tree().Get(note.Key)
	sameBase, err := edits.Unchanged(draft.New(zone.Origin, state.Tree()), source.HeadSpan().From)
	if err := errors.Join(headErr, noteErr, err); err != nil || hasBase && !bytes.Equal(last, note.Value) {
		return err
	}
	shards := file.Candidate().Differing(&head)
	stored, err := s.Client.Read(ctx, zone.Keyspace, commit.Linearizable, source.Spans(shards...)...)
	if err != nil {
		return err
	}
	changed, err := file.Candidate().CompareStored(stored.Tree(), source, shards)
	if err != nil {
		return err
	}
	p := &patch.Patch{Origin: zone.Origin, Source: source, Export: file.Export()}
	p.Remember(changed)
	_, err = s.make(ctx, zone, p, state.Tree(), edit.Edit{Conditions: []edit.Condition{sameBase}})
	if errors.Is(err, edit.ErrPrecondition) { // somebody else has given it a later one
		return nil
	}
	return err
}
