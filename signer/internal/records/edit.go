package records

import (
	"context"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// maxEditSpans leaves room in a read for what signing asks for besides. Beyond
// it, the whole zone is read.
const maxEditSpans = 1024

// Edit does the work of Signer.Edit.
func (s *Service) Edit(
	ctx context.Context, origin string, names []string, change func(name string, records []dns.RR) []dns.RR,
) (report.Result, error) {
	zone, err := s.Client.Zone(ctx, origin, commit.Linearizable)
	if err != nil {
		return report.Result{}, err
	}
	owners := make([]string, len(names))
	for i, name := range names {
		if name, err = zonefile.Name(name); err != nil {
			return report.Result{}, err
		}
		owners[i] = dns.CanonicalName(name)
		if !dns.IsSubDomain(zone.Origin, owners[i]) {
			return report.Result{}, fmt.Errorf("%s is outside zone %s: type the name in full", name, zone.Origin)
		}
	}
	slices.Sort(owners)
	return s.editNames(ctx, zone, slices.Compact(owners), nil, func(name string, sets draft.Sets) error {
		return reset(sets, name, change(name, sets.Records()))
	})
}

// reset makes records all that there is at a name.
func reset(sets draft.Sets, name string, records []dns.RR) error {
	clear(sets)
	for _, rr := range records {
		h := rr.Header()
		if dns.CanonicalName(h.Name) != name {
			return fmt.Errorf("the records for %s include one of %s: list that name, and return the record for it",
				name, h.Name)
		}
		if err := checkEditable(h.Rrtype); err != nil {
			return err
		}
		sets[h.Rrtype] = append(sets[h.Rrtype], rr)
	}
	return nil
}

// editNames commits one change to the records at distinct names of a zone.
func (s *Service) editNames(
	ctx context.Context, zone client.Zone, names, warnings []string,
	change func(name string, sets draft.Sets) error,
) (report.Result, error) {
	t, err := s.Finder.Own(ctx, zone.Origin, zone.Keyspace, zone.Directory)
	if err != nil {
		return report.Result{}, err
	}
	spans, cuts, err := surroundings(zone.Origin, names)
	if err != nil {
		return report.Result{}, err
	}
	return s.Finisher.Commit(ctx, s.Committer, t, spans, func(tree keyspace.Tree) (zoneedit.Edit, error) {
		warnings := slices.Clone(warnings)
		d := draft.New(zone.Origin, tree)
		for i, name := range names {
			edits, err := d.Rewrite(name, change)
			if err != nil {
				return zoneedit.Edit{}, err
			}
			diff := report.Diff{Before: tree, Edits: edits, Unsigned: true}
			warnings = append(warnings, hiddenWarnings(tree, cuts[i], name, diff)...)
		}
		return zoneedit.Edit{Edits: d.Edits(), Warnings: warnings}, nil
	})
}

// surroundings returns what an edit of names must read, and the cuts that could hide each.
func surroundings(origin string, names []string) (spans []keyspace.Span, cuts [][]cut, err error) {
	spans = []keyspace.Span{zoneedit.SOASpan(origin)}
	cuts = make([][]cut, len(names))
	for i, name := range names {
		span, err := rrset.NameSpan(name)
		if err != nil {
			return nil, nil, err
		}
		cuts[i] = possibleCuts(origin, name)
		spans = append(spans, span)
		for _, c := range cuts[i] {
			spans = append(spans, keyspace.Key(c.key))
		}
	}
	if len(spans) > maxEditSpans {
		spans = dnssec.WholeSpans()
	}
	return spans, cuts, nil
}
