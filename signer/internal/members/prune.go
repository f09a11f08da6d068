package members

import (
	"context"
	"maps"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/signer/internal/apply"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/zonelist"
)

// Prune does the work of Signer.PruneCatalog.
func Prune(
	ctx context.Context, files *apply.Service, catalog string, approve func([]string) error,
) (removed []string, _ error) {
	catalog, err := zonefile.Name(catalog)
	if err != nil {
		return nil, err
	}
	if _, err := files.Finder.Directory(ctx); err != nil {
		return nil, err
	}
	var list zonelist.List
	if _, err := list.Refresh(ctx, files.Client); err != nil {
		return nil, err
	}
	all, err := zonelist.Each(slices.Collect(maps.Keys(list.Zones)), func(origin string) (standing, error) {
		return readStanding(ctx, files, origin, list.Zones[origin], commit.Linearizable)
	})
	if err != nil {
		return nil, err
	}
	waiting := standing{catalog: dns.CanonicalName(catalog), unlisted: true}
	maps.DeleteFunc(all, func(_ string, s standing) bool { return s != waiting })
	origins := slices.Sorted(maps.Keys(all))
	if len(origins) > 0 && approve != nil {
		if err := approve(origins); err != nil {
			return nil, err
		}
	}
	for _, origin := range origins {
		done, err := remove(ctx, files, origin, waiting)
		if err != nil {
			return removed, err
		}
		if done {
			removed = append(removed, origin)
		}
	}
	return removed, nil
}
