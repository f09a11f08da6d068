package hidden

import (
	"fmt"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/report"
)

// A cut is an NS or DNAME RRset that, if it exists, ends a zone's own data.
type cut struct {
	name   string
	rrtype uint16
	key    []byte
}

// possibleCuts returns the cuts from a zone's apex down to a valid name within it.
func possibleCuts(origin, name string) []cut {
	var cuts []cut
	apex := dns.CountLabel(origin)
	for labels := apex; labels <= dns.CountLabel(name); labels++ {
		start, _ := dns.PrevLabel(name, labels)
		owner := dns.Fqdn(name[start:])
		for _, rrtype := range []uint16{dns.TypeNS, dns.TypeDNAME} {
			if labels == apex && rrtype == dns.TypeNS {
				continue
			}
			key, _ := rrset.Key(owner, rrtype) // valid, as the name is
			cuts = append(cuts, cut{owner, rrtype, key})
		}
	}
	return cuts
}

// Spans returns what [Added] reads for a valid name in a zone.
func Spans(origin, name string) (spans []keyspace.Span) {
	for _, c := range possibleCuts(origin, name) {
		spans = append(spans, keyspace.Key(c.key))
	}
	return spans
}

// Added points out, once for each name, an added record that DNS will never give.
func Added(origin string, diff report.Diff) (warnings []string) {
	warned := map[string]bool{}
	for rr, added := range diff.All() {
		h := rr.Header()
		name := h.Name
		for _, c := range possibleCuts(origin, name) {
			_, exists, _ := diff.Before.Get(c.key) // the read covered every cut
			if added && exists && !warned[name] && zonefile.Hides(c.rrtype, h.Rrtype, c.name != name) {
				warned[name] = true
				warnings = append(warnings, fmt.Sprintf("%s %s is kept but never answered: the %s record on %s hides it",
					name, rrset.Type(h.Rrtype), rrset.Type(c.rrtype), c.name))
			}
		}
	}
	return warnings
}
