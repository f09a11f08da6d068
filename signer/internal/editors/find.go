package editors

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/edit/grant"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/keyring"
)

const (
	maxConcurrent = 32
	// maxErrors is how many keyspaces' errors are worth reading.
	maxErrors = 5
)

// each calls do for all the items at once, and returns the results of those that succeed.
func each[T, R any](items []T, do func(T) (R, error)) (results []R, _ error) {
	all, errs := make([]R, len(items)), make([]error, len(items))
	var group errgroup.Group
	group.SetLimit(maxConcurrent)
	for i, item := range items {
		group.Go(func() error {
			all[i], errs[i] = do(item)
			return nil
		})
	}
	_ = group.Wait() // none returns an error
	var failures []error
	for i, err := range errs {
		if err == nil {
			results = append(results, all[i])
		} else if len(failures) < maxErrors {
			failures = append(failures, err)
		}
	}
	return results, errors.Join(failures...)
}

// scan returns the grants in a span of every keyspace that can be read, by keyspace. Each view
// has editors of its own, so the others are left out. Their targets only name the keyspaces.
func (s *Service) scan(ctx context.Context, span keyspace.Span) ([]placed, error) {
	d, err := s.Client.Directory(ctx, commit.Linearizable, keyspace.AdmissionsSpan())
	if err != nil {
		return nil, err
	}
	admissions, err := d.Admissions()
	if err != nil {
		return nil, err
	}
	var targets []commit.Target
	for id, a := range admissions {
		if name, in := view.Split(a.Name); a.Kind == keyspace.KindData && in == s.Finder.View() {
			authority := keyring.Authority{ID: id, Name: name}
			targets = append(targets, commit.Target{Authority: authority, Admission: d.Version()})
		}
	}
	slices.SortFunc(targets, func(a, b commit.Target) int { return cmp.Compare(a.Name, b.Name) })
	found, err := each(targets, func(t commit.Target) ([]placed, error) { return s.read(ctx, t, span) })
	return slices.Concat(found...), err
}

func (s *Service) read(ctx context.Context, t commit.Target, span keyspace.Span) (found []placed, _ error) {
	state, err := s.Client.Read(ctx, t.ID, commit.Linearizable, span)
	// A proxy can refuse the owner too, which must not pass for a keyspace without editors.
	if errors.Is(err, keyspace.ErrPrivate) && !s.owns(ctx, t) {
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", t.Name, err)
	}
	entries, err := state.Tree().Scan(span)
	if err != nil {
		return nil, err
	}
	for key, value := range entries {
		if e, ok := grant.Parse(key, value); ok {
			found = append(found, placed{Editor: e, target: t})
		}
	}
	return found, nil
}

func (s *Service) owns(ctx context.Context, t commit.Target) bool {
	authority, err := s.Finder.Authority(ctx, t.Name)
	return err == nil && authority.ID == t.ID
}

// findOwn returns an editor's grants in this owner's keyspaces, and warns of those that its key
// has elsewhere. After an error it still returns what it found.
func (s *Service) findOwn(ctx context.Context, name string) (own []placed, warnings []string, _ error) {
	if err := cmp.Or(s.Finder.Keys.CheckNotEditor(), edit.CheckName(name)); err != nil {
		return nil, nil, err
	}
	all, scanErr := s.scan(ctx, grant.Span(name))
	var foreign []placed
	for _, p := range all {
		t, err := s.Finder.Own(ctx, p.target.Name, p.target.ID, p.target.Admission)
		switch {
		case errors.Is(err, keyring.ErrNotOwner):
			foreign = append(foreign, p)
		case err != nil:
			return nil, nil, err
		default:
			own = append(own, placed{Editor: p.Editor, target: t})
		}
	}
	for _, p := range foreign {
		if slices.ContainsFunc(own, func(o placed) bool { return o.PublicKey.Equal(p.PublicKey) }) {
			warnings = append(warnings, fmt.Sprintf("editor %s keeps its grant in %s, which no key here signs",
				name, p.target.Name))
		}
	}
	return own, warnings, scanErr
}

func (s *Service) mustFindOwn(ctx context.Context, name string) (own []placed, warnings []string, err error) {
	own, warnings, err = s.findOwn(ctx, name)
	if err == nil && len(own) == 0 {
		err = fmt.Errorf("no keyspace that these keys sign has an editor %s: `loko editor list` names them all", name)
	}
	return own, warnings, err
}

// List does the work of Editors.List.
func (s *Service) List(ctx context.Context) (editors []Editor, _ error) {
	all, err := s.scan(ctx, grant.AllSpan())
	if err != nil {
		return nil, err
	}
	slices.SortStableFunc(all, func(a, b placed) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), slices.Compare(a.PublicKey, b.PublicKey), a.Expires.Compare(b.Expires))
	})
	for i, p := range all {
		if i == 0 || !p.PublicKey.Equal(all[i-1].PublicKey) || !p.Expires.Equal(all[i-1].Expires) {
			editors = append(editors, Editor{Name: p.Name, Expires: p.Expires})
		}
		editors[len(editors)-1].include(p)
	}
	return editors, nil
}

func (e *Editor) include(p placed) {
	e.Keyspaces = append(e.Keyspaces, p.target.Name)
	if p.Entries {
		e.AllowKV = append(e.AllowKV, p.target.Name)
	}
	for _, rule := range p.Rules {
		if !slices.Contains(e.Allow, rule.String()) {
			e.Allow = append(e.Allow, rule.String())
		}
	}
}
