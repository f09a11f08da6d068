package records

import (
	"context"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/hidden"
	"github.com/loko-dns/loko/signer/internal/report"
)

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
	return s.rewrite(ctx, zone, slices.Compact(owners), change)
}

// rewrite commits what change makes of the records at distinct, canonical names,
// provided that those have not changed since it saw them.
func (s *Service) rewrite(
	ctx context.Context, zone client.Zone, names []string, change func(name string, records []dns.RR) []dns.RR,
) (report.Result, error) {
	return s.editNames(ctx, zone, names, func(d *draft.Draft) (e edit.Edit, _ error) {
		wanted := map[string]draft.Sets{}
		for _, name := range names {
			stored, err := draft.Read(d.Tree(), name) // a copy, which change may write to
			if err != nil {
				return edit.Edit{}, err
			}
			if wanted[name], err = byType(name, change(name, stored.Records())); err != nil {
				return edit.Edit{}, err
			}
			key, _ := rrset.Key(name, dns.TypeNone) // valid, as the name was read
			seen, _ := edits.Unchanged(d, key)
			e.Conditions = append(e.Conditions, seen)
		}
		trial := draft.New(zone.Origin, d.Tree())
		err := trial.Rewrite(wanted)
		e.Ops = edit.Storing(trial.Edits()...)
		return e, err
	})
}

// byType sorts the records that are to be at a name.
func byType(name string, records []dns.RR) (draft.Sets, error) {
	sets := draft.Sets{}
	for _, rr := range records {
		h := rr.Header()
		if dns.CanonicalName(h.Name) != name {
			return nil, fmt.Errorf("the records for %s include one of %s: list that name, and return the record for it",
				name, h.Name)
		}
		if err := edits.CheckEditable(h.Rrtype); err != nil {
			return nil, err
		}
		sets[h.Rrtype] = append(sets[h.Rrtype], rr)
	}
	return sets, nil
}

// editNames makes one edit of the records at distinct names of a zone.
func (s *Service) editNames(
	ctx context.Context, zone client.Zone, names []string, build edits.Builder,
) (report.Result, error) {
	if zone.Keyspace == (keyspace.ID{}) {
		return s.editCopy(ctx, zone.Origin, names, build)
	}
	t, err := s.Finder.Own(ctx, zone.Origin, zone.Keyspace, zone.Directory)
	if err != nil {
		return report.Result{}, err
	}
	var keys [][]byte
	var cuts []keyspace.Span
	for _, name := range names {
		key, err := rrset.Key(name, dns.TypeNone)
		if err != nil {
			return report.Result{}, err
		}
		keys = append(keys, key)
		cuts = append(cuts, hidden.Spans(zone.Origin, name)...)
	}
	spans := append(edits.Spans(zone.Origin, keys...), cuts...)
	if len(spans) > edits.MaxSpans {
		spans = dnssec.WholeSpans()
	}
	result, err := s.Edits.Make(ctx, t, spans, build)
	result.Warnings = slices.Concat(
		hidden.Added(zone.Origin, result.Diff), hidden.ByNewCuts(ctx, s.Client, result), result.Warnings)
	return result, err
}
