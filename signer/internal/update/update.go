// Package update checks dynamic updates (RFC 2136) against a draft of their zone.
package update

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rdata"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/signer/internal/draft"
)

// A Refusal is why an update changed nothing, and the rcode that says so.
type Refusal struct {
	Rcode  int
	Reason string
}

func (r *Refusal) Error() string { return r.Reason }

// Refuse returns a *Refusal.
func Refuse(rcode int, format string, args ...any) error {
	return &Refusal{rcode, fmt.Sprintf(format, args...)}
}

func refuseRecord(rcode int, h *dns.RR_Header, reason string) error {
	return Refuse(rcode, "%s %s %s", h.Name, rrset.Type(h.Rrtype), reason)
}

// Zone returns the canonical name of the zone that an update is for (§3.1).
func Zone(m *dns.Msg) (string, error) {
	if len(m.Question) != 1 || m.Question[0].Qtype != dns.TypeSOA {
		return "", Refuse(dns.RcodeFormatError, "an update must name one zone, with type SOA")
	}
	if m.Question[0].Qclass != dns.ClassINET {
		return "", Refuse(dns.RcodeNotAuth, "only class IN is served")
	}
	return dns.CanonicalName(m.Question[0].Name), nil
}

// Update returns what to do to a draft for a message that was signed with the named key.
func (p *Policy) Update(m *dns.Msg, key string) draft.Update {
	return func(d *draft.Draft) error {
		if err := checkPrerequisites(d, m.Answer); err != nil {
			return err
		}
		for _, rr := range m.Ns {
			if err := prescan(d.Origin(), rr.Header()); err != nil {
				return err
			}
		}
		names := make(map[string]draft.Sets)
		delegations := make(map[string]bool) // the names whose NS or DS is updated
		for _, rr := range m.Ns {
			name := dns.CanonicalName(rr.Header().Name)
			if names[name] == nil {
				sets, err := d.At(name)
				if err != nil {
					return err
				}
				names[name] = sets
			}
			at := site{names[name], name == d.Origin()}
			if err := cmp.Or(at.checkData(rr), p.permit(key, at, rr.Header())); err != nil {
				return err
			}
			at.apply(rr)
			if rrtype := rr.Header().Rrtype; rrtype == dns.TypeNS || rrtype == dns.TypeDS {
				delegations[name] = true
			}
		}
		for name := range delegations {
			site{names[name], name == d.Origin()}.dropOrphanedDS()
		}
		return d.Put(names)
	}
}

// prescan is §3.4.1.
func prescan(origin string, h *dns.RR_Header) error {
	if !dns.IsSubDomain(origin, h.Name) {
		return refuseRecord(dns.RcodeNotZone, h, "is outside zone "+origin)
	}
	var valid bool
	switch h.Class {
	case dns.ClassINET:
		valid = !isMeta(h.Rrtype)
	case dns.ClassANY:
		valid = h.Ttl == 0 && h.Rdlength == 0 && (h.Rrtype == dns.TypeANY || !isMeta(h.Rrtype))
	case dns.ClassNONE:
		valid = h.Ttl == 0 && !isMeta(h.Rrtype)
	}
	if !valid {
		return refuseRecord(dns.RcodeFormatError, h, "is neither an addition nor a deletion")
	}
	return nil
}

// isMeta follows RFC 6895 §3.1.
func isMeta(rrtype uint16) bool {
	return rrtype == dns.TypeNone || rrtype == dns.TypeOPT || rrtype >= 128 && rrtype <= 255
}

// permit is §3.3.
func (p *Policy) permit(key string, at site, h *dns.RR_Header) error {
	if at.signers(h.Rrtype) {
		return refuseRecord(dns.RcodeRefused, h, "comes from signing the zone, and cannot be updated")
	}
	if h.Class == dns.ClassINET && (h.Rrtype == dns.TypeSIG || h.Rrtype == dns.TypeNXT) { // as in BIND
		return refuseRecord(dns.RcodeRefused, h, "is of an obsolete kind of DNSSEC, and cannot be added by an update")
	}
	types := []uint16{h.Rrtype}
	if h.Rrtype == dns.TypeANY {
		types = append(types, at.deletable()...)
	}
	for _, rrtype := range types {
		if !p.allows(key, h.Name, rrtype) {
			return Refuse(dns.RcodeRefused, "key %s may not change %s %s", key, h.Name, rrset.Type(rrtype))
		}
	}
	return nil
}

// A site is the records at one name.
type site struct {
	sets draft.Sets
	apex bool
}

// checkData answers faulty data as BIND does, unless the name has that very record from a release.
func (s site) checkData(rr dns.RR) error {
	if rr.Header().Class == dns.ClassANY {
		return nil
	}
	rr = dns.Copy(rr)
	h := rr.Header()
	h.Class = dns.ClassINET
	_, data, err := rrset.Pack(rr)
	if err == nil {
		err = rdata.Check(h.Rrtype, data)
	}
	if err == nil || draft.Index(s.sets[h.Rrtype], rr) >= 0 {
		return nil
	}
	return Refuse(dns.RcodeFormatError, "at %s: %v", h.Name, err)
}

// signers reports whether a type is for DNSSEC signing to write.
func (s site) signers(rrtype uint16) bool {
	switch rrtype {
	case dns.TypeDNSKEY, dns.TypeCDS, dns.TypeCDNSKEY, dns.TypeNSEC3PARAM:
		return s.apex
	}
	return rrtype == dns.TypeRRSIG || rrtype == dns.TypeNSEC || rrtype == dns.TypeNSEC3
}

// essential reports whether an RRset must never become empty.
func (s site) essential(rrtype uint16) bool {
	return s.apex && (rrtype == dns.TypeSOA || rrtype == dns.TypeNS)
}

// deletable returns the types that go when the name is deleted.
func (s site) deletable() (types []uint16) {
	for rrtype := range s.sets {
		if !s.essential(rrtype) && !s.signers(rrtype) {
			types = append(types, rrtype)
		}
	}
	return types
}

// apply is §3.4.2, which ignores what it cannot do.
func (s site) apply(rr dns.RR) {
	switch h := rr.Header(); {
	case h.Class == dns.ClassINET:
		s.add(rr)
	case h.Rrtype == dns.TypeANY:
		for _, rrtype := range s.deletable() {
			delete(s.sets, rrtype)
		}
	case h.Class == dns.ClassANY:
		if !s.essential(h.Rrtype) {
			delete(s.sets, h.Rrtype)
		}
	default:
		rr = dns.Copy(rr)
		rr.Header().Class = dns.ClassINET
		records := s.sets[h.Rrtype]
		if i := draft.Index(records, rr); i >= 0 && len(records) > 1 {
			s.sets[h.Rrtype] = slices.Concat(records[:i], records[i+1:])
		} else if i >= 0 && !s.essential(h.Rrtype) {
			delete(s.sets, h.Rrtype)
		}
	}
}

// dropOrphanedDS leaves a DS only at a delegation (RFC 4035 §2.4). As in BIND it runs
// after the whole update, so the order of NS and DS does not matter.
func (s site) dropOrphanedDS() {
	if s.apex || len(s.sets[dns.TypeNS]) == 0 {
		delete(s.sets, dns.TypeDS)
	}
}

func (s site) add(rr dns.RR) {
	h := *rr.Header()
	// BIND ignores the obsolete types, and a wildcard DNAME, on which resolvers disagree (RFC 4592 §4.4).
	obsolete := h.Rrtype == dns.TypeMD || h.Rrtype == dns.TypeMF
	if obsolete || h.Rrtype == dns.TypeDNAME && strings.HasPrefix(h.Name, "*.") {
		return
	}
	for other := range s.sets {
		// KEY may stand beside a CNAME (RFC 4035 §2.5).
		if (other == dns.TypeCNAME) != (h.Rrtype == dns.TypeCNAME) && other != dns.TypeKEY && h.Rrtype != dns.TypeKEY {
			return
		}
	}
	old := s.sets[h.Rrtype]
	if soa, ok := rr.(*dns.SOA); ok && (len(old) == 0 || !serial.After(soa.Serial, old[0].(*dns.SOA).Serial)) {
		return
	}
	if len(old) > 0 {
		h.Name = old[0].Header().Name
	}
	if h.Ttl > math.MaxInt32 { // RFC 2181 §8
		h.Ttl = 0
	}
	records := []dns.RR{rr}
	switch {
	case h.Rrtype == dns.TypeSOA || h.Rrtype == dns.TypeCNAME || h.Rrtype == dns.TypeDNAME:
	case draft.Index(old, rr) >= 0:
		records = slices.Clone(old)
	default:
		records = append(records, old...)
	}
	// An RRset has one TTL (RFC 2181 §5.2), and as in BIND the newest wins.
	for i, rr := range records {
		if rr.Header().Ttl != h.Ttl || rr.Header().Name != h.Name {
			records[i] = dns.Copy(rr)
			*records[i].Header() = h
		}
	}
	s.sets[h.Rrtype] = records
}
