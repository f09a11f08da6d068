package merge

import (
	"context"

	"github.com/loko-dns/loko/internal/edit/base"
	"github.com/loko-dns/loko/signer/internal/hidden"
	"github.com/loko-dns/loko/signer/internal/report"
)

// warnOfOthers adds to a result what it does to the records of other writers. It is for
// merges and plans, since a file that replaces its zone has warnings of its own. The
// version is one that the change had yet to reach.
func (s *Service) warnOfOthers(ctx context.Context, r *report.Result, what string, source base.Source, version uint64) {
	if !r.Changed || r.Created {
		return
	}
	r.Warnings = append(r.Warnings, s.Files.WarnOfOtherSources(ctx, what, source, r.Keyspace, version, r.Diff)...)
	r.Warnings = append(r.Warnings, hidden.ByNewCuts(ctx, s.Client, *r)...)
}
