// Package records is the way in for single records, steering candidates and serials.
package records

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/directory"
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// A Service edits the records of zones.
type Service struct {
	Client    *client.Client
	Finder    *directory.Finder
	Committer *commit.Committer
	Finisher  *zoneedit.Finisher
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
	return s.editName(ctx, r, true, func(sets draft.Sets, rrtype uint16, rr dns.RR) {
		put(sets, rrtype, []dns.RR{rr}, r.TTL)
	})
}

// Add does the work of Signer.Add.
func (s *Service) Add(ctx context.Context, r Record) (report.Result, error) {
	return s.editName(ctx, r, true, func(sets draft.Sets, rrtype uint16, rr dns.RR) {
		put(sets, rrtype, append(sets[rrtype], rr), r.TTL)
	})
}

// Delete does the work of Signer.Delete.
func (s *Service) Delete(ctx context.Context, r Record) (report.Result, error) {
	return s.editName(ctx, r, len(r.Data) > 0, func(sets draft.Sets, rrtype uint16, rr dns.RR) {
		switch {
		case rr != nil:
			sets[rrtype] = slices.DeleteFunc(sets[rrtype], func(old dns.RR) bool { return dns.IsDuplicate(old, rr) })
		case r.Type != "":
			delete(sets, rrtype)
		default:
			clear(sets)
		}
	})
}

// editName commits a change to the records at one name.
func (s *Service) editName(
	ctx context.Context, r Record, hasData bool, change func(draft.Sets, uint16, dns.RR),
) (report.Result, error) {
	name, rrtype, zone, err := s.locate(ctx, r, hasData)
	if err != nil {
		return report.Result{}, err
	}
	var rr dns.RR
	var warnings []string
	if hasData {
		ttl := *cmp.Or(r.TTL, new(uint32(DefaultTTL)))
		if rr, err = zonefile.ParseRecord(name, r.Type, ttl, r.Data, zone.Origin); err != nil {
			return report.Result{}, err
		}
		warnings = zonefile.RecordWarnings(r.Type, r.Data, zone.Origin)
	}
	return s.editNames(ctx, zone, []string{name}, warnings, func(_ string, sets draft.Sets) error {
		change(sets, rrtype, rr)
		return nil
	})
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
	return name, rrtype, checkEditable(rrtype)
}

func checkEditable(rrtype uint16) error {
	switch rrtype {
	case dns.TypeRRSIG, dns.TypeNSEC, dns.TypeNSEC3:
		return fmt.Errorf("%s records come from signing: turn DNSSEC on, or apply a signed zone file", dns.Type(rrtype))
	}
	return nil
}

// put replaces an RRset, keeping its spelling and, unless one is given, its TTL.
func put(sets draft.Sets, rrtype uint16, records []dns.RR, ttl *uint32) {
	like := *records[0].Header()
	if old := sets[rrtype]; len(old) > 0 {
		like = *old[0].Header()
	}
	like.Ttl = *cmp.Or(ttl, &like.Ttl)
	sets[rrtype] = nil
	for _, rr := range records {
		rr = dns.Copy(rr)
		rr.Header().Name, rr.Header().Ttl = like.Name, like.Ttl
		sets[rrtype] = append(sets[rrtype], rr)
	}
}
