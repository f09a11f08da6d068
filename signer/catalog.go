package signer

import (
	"context"
	"errors"

	"github.com/loko-dns/loko/signer/internal/members"
	"github.com/loko-dns/loko/signer/internal/report"
)

// CreateCatalog makes a catalog zone (RFC 9432) of the tree's public zones, or brings one up to date.
// It needs the operator's seed, and replaces no other zone. From then on a running signer updates
// the catalog, and so does each method that adds or removes a zone, if they have its key.
func (s *Signer) CreateCatalog(ctx context.Context, origin string) (Result, error) {
	if s.client.View() != "" {
		return Result{}, errors.New("a catalog lists the public zones, and is one itself: leave out the view")
	}
	return public(s.catalogs.Create(ctx, origin))
}

// PruneCatalog removes the zones that a followed catalog has dropped, and that its signer
// kept because it dropped so many. Unless approve is nil, it is shown them first, and its
// error keeps them all. It returns the zones that it removed, even with an error.
func (s *Signer) PruneCatalog(ctx context.Context, catalog string, approve func([]string) error) ([]string, error) {
	return members.Prune(ctx, s.files, catalog, approve)
}

// listCreated has the catalogs list the zones that some results created. The first of those gets the warnings.
func (s *Signer) listCreated(ctx context.Context, results []report.Result) []Result {
	for i, r := range results {
		if r.Created {
			results[i].Warnings = append(results[i].Warnings, s.catalogs.ZonesChanged(ctx)...)
			break
		}
	}
	return convertAll(results, resultOf)
}
