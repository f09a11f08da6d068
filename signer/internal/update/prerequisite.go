package update

import (
	"github.com/miekg/dns"

	"github.com/loko-dns/loko/signer/internal/draft"
)

// checkPrerequisites is §3.2.
func checkPrerequisites(d *draft.Draft, prerequisites []dns.RR) error {
	type set struct {
		name   string
		rrtype uint16
	}
	exact := make(map[set][]dns.RR)
	for _, rr := range prerequisites {
		h := rr.Header()
		switch name := dns.CanonicalName(h.Name); {
		case h.Ttl != 0:
			return refuseRecord(dns.RcodeFormatError, h, "is a prerequisite with a TTL")
		case !dns.IsSubDomain(d.Origin(), name):
			return refuseRecord(dns.RcodeNotZone, h, "is outside zone "+d.Origin())
		case h.Class == dns.ClassINET && !isMeta(h.Rrtype):
			exact[set{name, h.Rrtype}] = append(exact[set{name, h.Rrtype}], rr)
		case h.Class != dns.ClassANY && h.Class != dns.ClassNONE, h.Rdlength != 0:
			return refuseRecord(dns.RcodeFormatError, h, "is no kind of prerequisite")
		default:
			sets, err := d.At(name)
			if err == nil {
				err = checkExistence(sets, h)
			}
			if err != nil {
				return err
			}
		}
	}
	for s, wanted := range exact {
		sets, err := d.At(s.name)
		if err != nil {
			return err
		}
		if !draft.SameData(sets[s.rrtype], wanted) {
			return refuseRecord(dns.RcodeNXRrset, wanted[0].Header(), "is not as the prerequisite has it")
		}
	}
	return nil
}

func checkExistence(sets draft.Sets, h *dns.RR_Header) error {
	exists, ifMissing, ifPresent := len(sets[h.Rrtype]) > 0, dns.RcodeNXRrset, dns.RcodeYXRrset
	if h.Rrtype == dns.TypeANY {
		exists, ifMissing, ifPresent = len(sets) > 0, dns.RcodeNameError, dns.RcodeYXDomain
	}
	switch {
	case h.Class == dns.ClassANY && !exists:
		return refuseRecord(ifMissing, h, "does not exist")
	case h.Class == dns.ClassNONE && exists:
		return refuseRecord(ifPresent, h, "exists")
	}
	return nil
}
