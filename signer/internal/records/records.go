// Package records is the way in for single records, steering candidates and serials.
package records

import (
	"cmp"
	"context"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/apply"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/directory"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// A Service edits the records of zones.
type Service struct {
	Client    *client.Client
	Finder    *directory.Finder
	Committer *commit.Committer
	Finisher  *zoneedit.Finisher
	Edits     *edits.Service
	Files     *apply.Service
}

// DefaultTTL is the TTL of a new RRset for which none is given.
const DefaultTTL = 300

// Record is signer.Record, where its fields are described.
type Record struct {
	Name string
	Type string
	Data []string
	TTL  *uint32
}

// Set does the work of Signer.Set.
func (s *Service) Set(ctx context.Context, r Record) (report.Result, error) {
	return s.editRecord(ctx, r, edit.Set)
}

// Add does the work of Signer.Add.
func (s *Service) Add(ctx context.Context, r Record) (report.Result, error) {
	return s.editRecord(ctx, r, edit.Add)
}

// Delete does the work of Signer.Delete.
func (s *Service) Delete(ctx context.Context, r Record) (report.Result, error) {
	if len(r.Data) > 0 {
		return s.editRecord(ctx, r, edit.Remove)
	}
	name, rrtype, zone, err := s.locateOrCopy(ctx, r, false)
	if err != nil {
		return report.Result{}, err
	}
	names := []string{dns.CanonicalName(name)}
	if r.Type == "" {
		return s.rewrite(ctx, zone, names, func(string, []dns.RR) []dns.RR { return nil })
	}
	key, err := rrset.Key(name, rrtype)
	if err != nil {
		return report.Result{}, err
	}
	return s.editNames(ctx, zone, names, edits.Always(edit.Edit{Ops: []edit.Op{{Kind: edit.Delete, Key: key}}}))
}

// editRecord commits one operation on one record.
func (s *Service) editRecord(ctx context.Context, r Record, kind edit.Kind) (report.Result, error) {
	name, _, zone, err := s.locateOrCopy(ctx, r, true)
	if err != nil {
		return report.Result{}, err
	}
	rr, err := zonefile.ParseRecord(name, r.Type, *cmp.Or(r.TTL, new(uint32(DefaultTTL))), r.Data, zone.Origin)
	if err != nil {
		return report.Result{}, err
	}
	entry, err := rrset.Encode([]dns.RR{rr})
	if err != nil {
		return report.Result{}, err
	}
	op := edit.Op{Kind: kind, Key: entry.Key, Value: entry.Value, KeepTTL: r.TTL == nil}
	result, err := s.editNames(ctx, zone, []string{name}, edits.Always(edit.Edit{Ops: []edit.Op{op}}))
	if err == nil {
		result.Warnings = slices.Concat(
			zonefile.NameWarnings(r.Name), zonefile.RecordWarnings(r.Type, r.Data, zone.Origin), result.Warnings)
	}
	return result, err
}

// locate returns a record's [Record.subject], and the zone that holds it.
func (s *Service) locate(
	ctx context.Context, r Record, needsType bool,
) (name string, rrtype uint16, zone client.Zone, err error) {
	name, rrtype, err = r.subject(needsType)
	if err == nil {
		zone, err = s.Client.FindZone(ctx, name, rrtype, commit.Linearizable)
	}
	return name, rrtype, zone, err
}

// subject returns the name and the type, which is 0 if it may be and is absent.
func (r Record) subject(needsType bool) (name string, rrtype uint16, err error) {
	if name, err = zonefile.Name(r.Name); err != nil || r.Type == "" && !needsType {
		return name, 0, err
	}
	if rrtype, err = zonefile.Type(r.Type); err != nil {
		return name, 0, err
	}
	return name, rrtype, edits.CheckEditable(rrtype)
}
