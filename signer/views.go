package signer

import (
	"context"
	"net/netip"

	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/signer/internal/views"
)

// A View gives some clients zones of their own. docs/reference/views.md has the rules.
type View struct {
	Name string
	// From and Keys pick its clients: by their networks, and by the names of their TSIG keys.
	From []netip.Prefix
	Keys []string
	// Regions, unless there are none, are those whose proxies hold and serve it.
	Regions []string
}

// InView returns a signer that works on the zones of a view, or for "" on the public ones.
// [Signer.Set], [Signer.Add] and [Signer.Delete] start a zone that the view lacks as an
// unsigned copy of the public one.
func (s *Signer) InView(name string) *Signer {
	return assemble(s.keys, s.client.InView(name), s.committer, s.finisher)
}

// PutView adds a view, or replaces the one of its name and keeps its zones. It needs the operator's key.
func (s *Signer) PutView(ctx context.Context, v View) (Result, error) {
	checked, err := view.New(view.Name(v.Name), v.From, v.Keys, v.Regions)
	if err != nil {
		return Result{}, err
	}
	return public(s.InView("").views().Put(ctx, checked))
}

// RemoveView removes a view that has no zones. It needs the operator's key.
func (s *Signer) RemoveView(ctx context.Context, name string) (Result, error) {
	return public(s.InView("").views().Remove(ctx, view.Name(name)))
}

func (s *Signer) views() *views.Service {
	return &views.Service{Client: s.client, Finder: s.finder, Operator: s.operator, Committer: s.committer}
}
