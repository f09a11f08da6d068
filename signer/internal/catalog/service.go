package catalog

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/apply"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
	"github.com/loko-dns/loko/signer/internal/zonelist"
)

// A Service makes the tree's catalogs, and brings them up to date.
type Service struct {
	Files *apply.Service
}

// Create does the work of Signer.CreateCatalog.
func (s *Service) Create(ctx context.Context, name string) (report.Result, error) {
	origin, err := zonefile.Name(name)
	if err != nil {
		return report.Result{}, err
	}
	origin = dns.CanonicalName(origin)
	if _, err := rrset.Key(below(labelOf(origin)+".zones", origin), dns.TypePTR); err != nil {
		return report.Result{}, fmt.Errorf("%s leaves no room for its members' names: choose a shorter one", origin)
	}
	zone, err := s.Files.Client.Zone(ctx, origin, commit.Linearizable)
	if errors.Is(err, client.ErrNoZone) {
		return s.create(ctx, origin)
	} else if err != nil {
		return report.Result{}, err
	}
	result, _, err := s.update(ctx, zone, func(string) bool { return true })
	return result, err
}

func notCatalog(origin string) error {
	return fmt.Errorf("zone %s exists and is not one of this tree's catalogs: choose another name, or remove it first",
		origin)
}

// create lists the members in the first version, as secondaries would drop their zones for an empty one.
func (s *Service) create(ctx context.Context, origin string) (report.Result, error) {
	if _, err := s.Files.Operator.Put(ctx, emptyNote(hintPrefix+origin)); err != nil {
		return report.Result{}, err
	}
	wanted, warnings, err := s.choose(ctx, origin, nil, func(string) bool { return true })
	if err != nil {
		return report.Result{}, err
	}
	entries, err := encode(append(apex(origin), contents(origin, wanted)...))
	if err != nil {
		return report.Result{}, err
	}
	onlyNew := func(_ *apply.File, plan report.Result) error {
		if !plan.Created {
			return notCatalog(origin)
		}
		return nil
	}
	file := apply.Assembled(&zonefile.Zone{Origin: origin, Entries: entries}, emptyNote(markKey))
	results, err := s.Files.Apply(ctx, apply.Options{Approve: onlyNew}, file)
	if err != nil {
		return report.Result{}, err
	}
	// A zone that came meanwhile found no catalog to join.
	results[0].Warnings = slices.Concat(warnings, s.ZonesChanged(ctx))
	return results[0], nil
}

// ZonesChanged updates the catalogs after some zones have come, gone or changed their access.
// It returns a warning for each that it could not.
func (s *Service) ZonesChanged(ctx context.Context, origins ...string) (warnings []string) {
	catalogs, err := find(ctx, s.Files.Client, commit.Linearizable)
	if err != nil {
		return []string{fmt.Sprintf("cannot tell whether a catalog zone needs this change: %v", err)}
	}
	changed := map[string]bool{}
	for _, origin := range origins {
		changed[origin] = true
	}
	for _, zone := range catalogs {
		result, _, err := s.update(ctx, zone, func(origin string) bool { return changed[origin] })
		if isForeign(err) {
			err = errors.New("this home has no key for it")
		}
		if err != nil {
			warnings = append(warnings, fmt.Sprintf("catalog %[1]s was not updated (%[2]v): "+
				"unless a signer with its key is running, have its owner run `loko catalog create %[1]s`",
				zone.Origin, err))
		}
		warnings = append(warnings, result.Warnings...)
	}
	return warnings
}

func isForeign(err error) bool {
	return errors.Is(err, keyring.ErrNotOwner) || errors.Is(err, keyring.ErrNoKey)
}

// update returns the zones that the catalog then lists. Of those that it listed before, it reads only the suspects.
func (s *Service) update(
	ctx context.Context, zone client.Zone, suspect func(origin string) bool,
) (_ report.Result, wanted map[string]bool, _ error) {
	t, err := s.Files.Finder.Own(ctx, zone.Origin, zone.Keyspace, zone.Directory)
	if err != nil {
		return report.Result{}, nil, err
	}
	if t.Editor != nil {
		return report.Result{}, nil, s.Files.Finder.Keys.CheckNotEditor()
	}
	// The directory is read after the catalog, so of two writers the later has the later list.
	change := func(tree keyspace.Tree) (z zoneedit.Edit, err error) {
		if !isMarked(tree) {
			return z, notCatalog(zone.Origin)
		}
		listed, _ := Parse(zone.Origin, tree) // one that was broken by hand is made anew
		if wanted, z.Warnings, err = s.choose(ctx, zone.Origin, listed, suspect); err != nil {
			return z, err
		}
		if keys, _ := dnssec.Note(tree); keys != nil {
			z.Warnings = append(z.Warnings, fmt.Sprintf("catalog %s is signed, which lets anybody list its zones "+
				"by DNS queries: turn its signing off", zone.Origin))
		}
		z.Edits, err = changes(zone.Origin, tree, wanted)
		return z, err
	}
	result, err := s.Files.Finisher.Commit(ctx, s.Files.Committer, t, append(dnssec.WholeSpans(), markSpan), change)
	return result, wanted, err
}

// choose returns the zones that a catalog is to list. One that cannot be read stays in or out.
func (s *Service) choose(
	ctx context.Context, catalog string, listed Listing, suspect func(string) bool,
) (wanted map[string]bool, warnings []string, _ error) {
	directory, err := s.Files.Client.Directory(ctx, commit.Linearizable, keyspace.ZonesSpan())
	if err != nil {
		return nil, nil, err
	}
	zones, err := directory.Zones()
	if err != nil {
		return nil, nil, err
	}
	delete(zones, catalog)
	wanted = map[string]bool{}
	var unsure []string
	for origin := range zones {
		if _, ok := listed[origin]; ok {
			wanted[origin] = true
		}
		if !wanted[origin] || suspect(origin) {
			unsure = append(unsure, origin)
		}
	}
	verdicts, err := zonelist.Each(unsure, func(origin string) (bool, error) {
		return isListable(ctx, s.Files.Client, origin, zones[origin], commit.Linearizable)
	})
	if err != nil {
		warnings = append(warnings, fmt.Sprintf("catalog %s may be out of date, as not every zone can be read: %v",
			catalog, err))
	}
	for origin, listable := range verdicts {
		wanted[origin] = true
		if !listable {
			delete(wanted, origin)
		}
	}
	return wanted, warnings, ctx.Err()
}

// changes returns the edits that make a catalog list some zones. Properties stay for as long as their member does.
func changes(origin string, tree keyspace.Tree, wanted map[string]bool) (edits []keyspace.Edit, _ error) {
	entries, err := encode(contents(origin, wanted))
	if err != nil {
		return nil, err
	}
	for _, e := range entries {
		stored, _, _ := tree.Get(e.Key) // the tree is whole
		if !bytes.Equal(dnssec.Unsigned(e.Key, stored), e.Value) {
			edits = append(edits, keyspace.Edit{Key: e.Key, Value: e.Value})
		}
	}
	labels := map[string]bool{}
	for zone := range wanted {
		labels[labelOf(zone)] = true
	}
	nodes, err := memberNodes(origin, tree)
	for _, n := range nodes {
		if !labels[n.label] {
			edits = append(edits, keyspace.Edit{Key: n.Key, Delete: true})
		}
	}
	slices.SortFunc(edits, func(a, b keyspace.Edit) int { return bytes.Compare(a.Key, b.Key) })
	return edits, err
}

// encode returns, in key order, an RRset for each record.
func encode(records []dns.RR) (entries []keyspace.Entry, _ error) {
	for _, rr := range records {
		entry, err := rrset.Encode([]dns.RR{rr})
		if err != nil {
			return nil, err
		}
		entries = append(entries, entry)
	}
	slices.SortFunc(entries, func(a, b keyspace.Entry) int { return bytes.Compare(a.Key, b.Key) })
	return entries, nil
}
