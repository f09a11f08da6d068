package signer

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/dnssec"
)

// maxEditSpans leaves room in a read for what signing asks for besides. Beyond
// it, the whole zone is read.
const maxEditSpans = 1024

// Edit changes the records at several names of one zone, all or none.
//
// For each name, change gets that name, absolute and in lower case, and the records
// there without their signatures. It returns those that are to be there. After
// a conflict it is called again for every name. An RRset takes the lowest TTL of
// its records.
func (s *Signer) Edit(ctx context.Context, origin string, names []string, change func(name string, records []dns.RR) []dns.RR) (Result, error) {
	zone, err := s.client.Zone(ctx, origin, linearizable)
	if err != nil {
		return Result{}, err
	}
	owners := make([]string, len(names))
	for i, name := range names {
		if name, err = zonefile.Name(name); err != nil {
			return Result{}, err
		}
		if owners[i] = dns.CanonicalName(name); !dns.IsSubDomain(zone.Origin, owners[i]) {
			return Result{}, fmt.Errorf("%s is outside zone %s: type the name in full", name, zone.Origin)
		}
	}
	slices.Sort(owners)
	return s.editNames(ctx, zone, slices.Compact(owners), func(name string, sets rrsets) error {
		return sets.reset(name, change(name, sets.records()))
	})
}

// records returns all the records, in the order of their types.
func (sets rrsets) records() []dns.RR {
	var records []dns.RR
	for _, rrtype := range slices.Sorted(maps.Keys(sets)) {
		records = append(records, sets[rrtype]...)
	}
	return records
}

// reset makes records all that there is at a name.
func (sets rrsets) reset(name string, records []dns.RR) error {
	clear(sets)
	for _, rr := range records {
		h := rr.Header()
		if dns.CanonicalName(h.Name) != name {
			return fmt.Errorf("the records for %s include one of %s: list that name, and return the record for it", name, h.Name)
		}
		if err := checkEditable(h.Rrtype); err != nil {
			return err
		}
		sets[h.Rrtype] = append(sets[h.Rrtype], rr)
	}
	return nil
}

// editNames commits one change to the records at distinct names of a zone.
func (s *Signer) editNames(ctx context.Context, zone client.Zone, names []string, change func(name string, sets rrsets) error) (Result, error) {
	t, err := s.own(ctx, zone.Origin, zone.Keyspace, zone.Directory)
	if err != nil {
		return Result{}, err
	}
	spans, cuts, err := surroundings(zone.Origin, names)
	if err != nil {
		return Result{}, err
	}
	var finished finishedEdit
	result, err := s.commit(ctx, t, spans, func(state *keyspace.State) (_ []keyspace.Edit, err error) {
		tree, byName := state.Tree(), make([][]keyspace.Edit, len(names))
		for i, name := range names {
			if byName[i], err = editsAt(tree, zone.Origin, name, change); err != nil {
				return nil, err
			}
		}
		edits := slices.Concat(byName...)
		slices.SortFunc(edits, func(a, b keyspace.Edit) int { return bytes.Compare(a.Key, b.Key) })
		finished, err = s.finish(t, zoneEdit{origin: zone.Origin, tree: tree, edits: edits})
		for i, name := range names {
			finished.warnings = append(finished.warnings, hiddenWarnings(tree, cuts[i], name, Diff{tree, byName[i], true})...)
		}
		return finished.edits, err
	})
	if err != nil {
		return Result{}, err
	}
	return finished.describe(result), nil
}

// surroundings returns what an edit of names must read, and the cuts that could hide each.
func surroundings(origin string, names []string) (spans []keyspace.Span, cuts [][]cut, err error) {
	soa, err := rrset.Key(origin, dns.TypeSOA)
	if err != nil {
		return nil, nil, err
	}
	spans, cuts = []keyspace.Span{keyspace.Key(soa)}, make([][]cut, len(names))
	for i, name := range names {
		span, err := rrset.NameSpan(name)
		if err != nil {
			return nil, nil, err
		}
		if cuts[i], err = possibleCuts(origin, name); err != nil {
			return nil, nil, err
		}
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
