// Package editors adds, lists and removes editors.
//
// An editor has a grant in each keyspace that its rules reach. Nothing else lists those,
// so finding an editor means reading them all.
package editors

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/edit/grant"
	"github.com/loko-dns/loko/internal/edit/once"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/directory"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/report"
)

// A Service manages the editors of one owner's keyspaces.
type Service struct {
	Client    *client.Client
	Finder    *directory.Finder
	Committer *commit.Committer
}

// Editor is signer.Editor, where its fields are described.
type Editor struct {
	Name      string
	Allow     []string
	AllowKV   []string
	Expires   time.Time
	Keyspaces []string
}

// A placed is a grant, and the keyspace that it is in or is meant for.
type placed struct {
	grant.Editor
	target commit.Target
	// replaces says that the keyspace had the editor when it was read, and must still.
	replaces bool
}

// Add does the work of Editors.Add.
func (s *Service) Add(ctx context.Context, e Editor) (key string, _ []report.Result, _ error) {
	tree, err := s.Client.Tree(ctx)
	if err != nil {
		return "", nil, err
	}
	secret, err := edit.NewKey(tree, e.Name)
	if err != nil {
		return "", nil, err
	}
	public := secret.Public()
	wanted, warnings, err := s.place(ctx, e, public[:])
	if err != nil {
		return "", nil, err
	}
	existing, _, err := s.findOwn(ctx, e.Name)
	if err != nil {
		return "", nil, err
	}
	if len(existing) > 0 {
		return "", nil, exists(e.Name, existing[0].target.Name)
	}
	results, err := each(wanted, func(p placed) (report.Result, error) { return s.put(ctx, p) })
	if err != nil {
		// Nobody has the key, so what cannot be undone does no harm.
		_, undoErr := each(wanted, func(p placed) (report.Result, error) { return s.revoke(ctx, p) })
		if undoErr != nil {
			err = fmt.Errorf("%w\nremove editor %s before you add it again", err, e.Name)
		}
		return "", nil, err
	}
	results[0].Warnings = warnings
	return secret.Text(), results, nil
}

func exists(editor, keyspace string) error {
	return fmt.Errorf("%s has an editor %s already: change its grant with `loko editor set`, "+
		"or remove it and add it again for a new key", keyspace, editor)
}

// Set does the work of Editors.Set.
func (s *Service) Set(ctx context.Context, e Editor) ([]report.Result, error) {
	existing, _, err := s.mustFindOwn(ctx, e.Name)
	if err != nil {
		return nil, err
	}
	first := existing[0]
	for _, p := range existing {
		if !p.PublicKey.Equal(first.PublicKey) {
			return nil, fmt.Errorf("%s and %s have editors named %s with different keys: "+
				"remove both, and add each under a name of its own", first.target.Name, p.target.Name, e.Name)
		}
	}
	wanted, warnings, err := s.place(ctx, e, first.PublicKey)
	if err != nil {
		return nil, err
	}
	for i, p := range wanted {
		wanted[i].replaces = slices.ContainsFunc(existing, func(old placed) bool { return old.target.ID == p.target.ID })
	}
	dropped := slices.DeleteFunc(existing, func(old placed) bool {
		return slices.ContainsFunc(wanted, func(p placed) bool { return p.target.ID == old.target.ID })
	})
	revoked, revokeErr := each(dropped, func(p placed) (report.Result, error) { return s.revoke(ctx, p) })
	results, err := each(wanted, func(p placed) (report.Result, error) { return s.put(ctx, p) })
	return finish(append(results, revoked...), warnings, errors.Join(revokeErr, err))
}

// Remove does the work of Editors.Remove.
func (s *Service) Remove(ctx context.Context, name string) ([]report.Result, error) {
	existing, warnings, err := s.mustFindOwn(ctx, name)
	if len(existing) == 0 {
		return nil, err
	}
	// A keyspace that cannot be read must not keep the editor in the others.
	var results []report.Result
	for len(existing) > 0 {
		revoked, revokeErr := each(existing, func(p placed) (report.Result, error) { return s.revoke(ctx, p) })
		results = append(results, revoked...)
		if err != nil || revokeErr != nil {
			return finish(results, warnings, errors.Join(err, revokeErr))
		}
		existing, _, err = s.findOwn(ctx, name) // the editor may have created a zone meanwhile
	}
	return finish(results, warnings, err)
}

func finish(results []report.Result, warnings []string, err error) ([]report.Result, error) {
	if len(results) > 0 {
		results[0].Warnings = warnings
	}
	if err != nil {
		err = fmt.Errorf("%w\nnot every keyspace was changed: run the command again", err)
	}
	return results, err
}

// ResetClock does the work of Editors.ResetClock.
func (s *Service) ResetClock(ctx context.Context, ref string) (report.Result, error) {
	t, err := s.Finder.Find(ctx, ref)
	if err != nil {
		return report.Result{}, err
	}
	return s.Committer.Commit(ctx, t, []keyspace.Span{once.ClockSpan()},
		func(state *keyspace.State) ([]keyspace.Edit, error) { return once.ResetClock(state.Tree(), time.Now()) })
}

func (s *Service) put(ctx context.Context, p placed) (report.Result, error) {
	stored, err := p.Edit()
	if err != nil {
		return report.Result{}, err
	}
	spans := []keyspace.Span{grant.AllSpan()}
	return s.Committer.Commit(ctx, p.target, spans, func(state *keyspace.State) ([]keyspace.Edit, error) {
		all, err := grant.All(state.Tree())
		switch at := slices.IndexFunc(all, func(e grant.Editor) bool { return e.Name == p.Name }); {
		case at >= 0 && !all[at].PublicKey.Equal(p.PublicKey):
			return nil, exists(p.Name, p.target.Name)
		case at < 0 && p.replaces:
			return nil, fmt.Errorf("editor %s has just been removed from %s", p.Name, p.target.Name)
		case at < 0 && len(all) >= grant.MaxEditors:
			return nil, fmt.Errorf("%w: %s has %d editors: remove some", keyspace.ErrTooLarge, p.target.Name, len(all))
		}
		return []keyspace.Edit{stored}, err
	})
}

// revoke leaves alone an editor of the same name that has another key.
func (s *Service) revoke(ctx context.Context, p placed) (report.Result, error) {
	spans := []keyspace.Span{grant.Span(p.Name)}
	return s.Committer.Commit(ctx, p.target, spans, func(state *keyspace.State) ([]keyspace.Edit, error) {
		stored, _, err := grant.Find(state.Tree(), p.Name)
		if !stored.PublicKey.Equal(p.PublicKey) {
			return nil, err
		}
		return []keyspace.Edit{grant.Revoke(p.Name)}, nil
	})
}

// place returns the grant that an editor is to have in each keyspace.
func (s *Service) place(ctx context.Context, e Editor, key ed25519.PublicKey) (_ []placed, warnings []string, _ error) {
	if err := s.Finder.Keys.CheckNotEditor(); err != nil {
		return nil, nil, err
	}
	if len(e.Allow)+len(e.AllowKV) == 0 {
		return nil, nil, errors.New("the editor would be allowed nothing: " +
			"give a rule, such as --allow '**.example.com', or a keyspace with --allow-kv")
	}
	blank := grant.Editor{Name: e.Name, PublicKey: key, Expires: e.Expires.UTC().Truncate(time.Second)}
	if blank.Expired(time.Now()) {
		return nil, nil, fmt.Errorf("the grant would have expired at %s: give a later time", e.Expires.Format(time.RFC3339))
	}
	if e.Expires.Year() > 9999 { // past what a grant can say
		return nil, nil, errors.New("the expiry is too far off: leave it out, for a grant that does not end")
	}
	byName := map[string]*placed{}
	in := func(t commit.Target) *placed {
		byName[t.Name] = cmp.Or(byName[t.Name], &placed{Editor: blank, target: t})
		return byName[t.Name]
	}
	for _, text := range e.Allow {
		rule, err := grant.ParseRule(text)
		if err != nil {
			return nil, nil, err
		}
		targets, foreign, err := s.reach(ctx, rule)
		if err != nil {
			return nil, nil, err
		}
		for _, t := range targets {
			in(t).Rules = append(in(t).Rules, rule)
		}
		for _, origin := range foreign {
			warnings = append(warnings, fmt.Sprintf("rule '%s' does not hold in %s, which no key here signs", rule, origin))
		}
	}
	for _, ref := range e.AllowKV {
		t, err := s.Finder.Find(ctx, ref)
		if errors.Is(err, client.ErrNoKeyspace) {
			return nil, nil, fmt.Errorf("%w; to make one, run `loko kv create`", err)
		} else if err != nil {
			return nil, nil, err
		}
		in(t).Entries = true
	}
	var all []placed
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		if _, err := byName[name].Edit(); err != nil { // before any keyspace is changed
			return nil, nil, err
		}
		all = append(all, *byName[name])
	}
	return all, warnings, nil
}

// reach returns this owner's zones in which a rule allows something, and the others.
func (s *Service) reach(ctx context.Context, rule grant.Rule) (own []commit.Target, foreign []string, _ error) {
	zones, d, err := s.Finder.Zones(ctx, commit.Linearizable)
	if err != nil {
		return nil, nil, err
	}
	origins, err := rule.Zones(slices.Collect(maps.Keys(zones)))
	if err != nil {
		return nil, nil, err
	}
	var refusal error
	for _, origin := range origins {
		t, err := s.Finder.Own(ctx, origin, zones[origin], d.Version())
		switch {
		case errors.Is(err, keyring.ErrNotOwner):
			foreign, refusal = append(foreign, origin), err
		case err != nil:
			return nil, nil, err
		default:
			own = append(own, t)
		}
	}
	if len(own) == 0 {
		return nil, nil, refusal
	}
	return own, foreign, nil
}
