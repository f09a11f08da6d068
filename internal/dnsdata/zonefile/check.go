package zonefile

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// CheckName reports why records cannot be all that a zone holds at a name: a
// CNAME beside other data, several records of a type that allows one, an SOA
// missing from the apex or found elsewhere, or a DS at the apex. Both names are
// absolute. Duplicates count once.
func CheckName(origin, name string, records []dns.RR) error {
	apex, err := within(origin, name)
	if err != nil {
		return err
	}
	var sets []setSize
	var firsts []dns.RR
	for _, rr := range records {
		rrtype := rr.Header().Rrtype
		if i := slices.IndexFunc(sets, func(s setSize) bool { return s.rrtype == rrtype }); i < 0 {
			sets, firsts = append(sets, setSize{rrtype, 1, aliasTarget(rr)}), append(firsts, rr)
		} else if !rrset.Same(firsts[i], rr) {
			sets[i].records++
		}
	}
	var errs []error
	for _, c := range conflicts(origin, name, apex, sets) {
		errs = append(errs, c.err)
	}
	if apex && !slices.ContainsFunc(sets, func(s setSize) bool { return s.rrtype == dns.TypeSOA }) {
		errs = append(errs, fmt.Errorf("zone %s needs its SOA record: change it rather than delete it", origin))
	}
	return errors.Join(errs...)
}

// within checks that name is in a zone, and reports whether it is the apex.
func within(origin, name string) (apex bool, err error) {
	zone, err := sortableName(origin)
	if err != nil {
		return false, err
	}
	owner, err := sortableName(name)
	if err != nil {
		return false, err
	}
	if !bytes.HasPrefix(owner, zone) {
		return false, fmt.Errorf("%s is outside zone %s: type the name in full", name, origin)
	}
	return len(owner) == len(zone), nil
}

type setSize struct {
	rrtype  uint16
	records int
	target  string // of an ALIAS
}

// A conflict is a reason why an RRset cannot stand at its name.
type conflict struct {
	set, with int  // indexes of RRsets; equal if no other is involved
	surplus   bool // the set's first record would be fine alone
	err       error
}

func conflicts(origin, name string, apex bool, sets []setSize) []conflict {
	var found []conflict
	for i, s := range sets {
		c := conflict{set: i, with: i}
		switch {
		case s.rrtype == dns.TypeSOA && !apex:
			c.err = fmt.Errorf("the SOA belongs at %s and not at %s: name it @, or move it to a zone of its own",
				origin, name)
		case s.rrtype == dns.TypeDS && apex:
			c.err = fmt.Errorf("the DS record of %s belongs in its parent zone: "+
				"remove it here, and give it to the parent or the registrar", name)
		case s.rrtype == dns.TypeCNAME && apex:
			c.err = fmt.Errorf("%s is the zone's apex, which cannot be a CNAME: use an ALIAS, or A and AAAA records",
				name)
		case s.records > 1 && IsSingleton(s.rrtype):
			c.surplus = true
			c.err = fmt.Errorf("%s can have only one %s record: remove the others", name, typeName(s.rrtype))
		case s.target != "":
			c = aliasConflict(name, sets, i)
		case s.rrtype == dns.TypeCNAME:
			c.with = slices.IndexFunc(sets, excludesCNAME)
			if c.with >= 0 {
				c.err = fmt.Errorf("%s has a CNAME beside other data: remove either the CNAME or the %s records",
					name, typeName(sets[c.with].rrtype))
			}
		}
		if c.err != nil {
			found = append(found, c)
		}
	}
	return found
}

// IsSingleton reports whether a name can have only one record of a type.
func IsSingleton(rrtype uint16) bool {
	return rrtype == dns.TypeSOA || rrtype == dns.TypeCNAME || rrtype == dns.TypeDNAME
}

// excludesCNAME follows RFC 2181 §10.1 and RFC 4035 §2.5.
func excludesCNAME(s setSize) bool {
	switch s.rrtype {
	case dns.TypeCNAME, dns.TypeRRSIG, dns.TypeNSEC, dns.TypeNSEC3, dns.TypeKEY, dns.TypeSIG, dns.TypeNXT:
		return false
	}
	return true
}
