package signer

import (
	"context"
	"time"

	"github.com/loko-dns/loko/signer/internal/editors"
)

// An Editor is somebody who may change part of an owner's data, with a key of their own.
// See [OpenEditorKey].
type Editor struct {
	Name string
	// Allow has rules such as "**.lab.example.com A AAAA", whose names and types are as in a [Grant].
	// They hold in the zones that exist when they are given.
	Allow []string
	// AllowKV names the keyspaces whose plain entries the editor may change.
	AllowKV []string
	// Expires may be zero.
	Expires time.Time
	// Keyspaces, which [Editors.List] fills in, names those that hold the grant.
	Keyspaces []string
}

// Editors manages the editors of an owner's keyspaces. A method that changes them returns
// a result for each keyspace that it has dealt with, also after an error.
type Editors struct{ service *editors.Service }

// Editors returns the means to manage editors.
func (s *Signer) Editors() Editors {
	return Editors{&editors.Service{Client: s.client, Finder: s.finder, Committer: s.committer}}
}

// Add makes an editor and returns its key, which is stored nowhere.
func (m Editors) Add(ctx context.Context, e Editor) (key string, _ []Result, _ error) {
	key, results, err := m.service.Add(ctx, editors.Editor(e))
	return key, convertAll(results, resultOf), err
}

// Set replaces all of an editor's grant, and keeps its key.
func (m Editors) Set(ctx context.Context, e Editor) ([]Result, error) {
	results, err := m.service.Set(ctx, editors.Editor(e))
	return convertAll(results, resultOf), err
}

// Remove ends an editor's grant. Once it returns, no edit under that key takes effect.
func (m Editors) Remove(ctx context.Context, name string) ([]Result, error) {
	results, err := m.service.Remove(ctx, name)
	return convertAll(results, resultOf), err
}

// List returns the editors of every keyspace that can be read, in order of name. It needs no key.
func (m Editors) List(ctx context.Context) ([]Editor, error) {
	all, err := m.service.List(ctx)
	return convertAll(all, func(e editors.Editor) Editor { return Editor(e) }), err
}

// ResetClock lets a keyspace take edits again after a clock that was far ahead has had
// verdicts pruned. It changes nothing otherwise.
func (m Editors) ResetClock(ctx context.Context, ref string) (Result, error) {
	return public(m.service.ResetClock(ctx, ref))
}
