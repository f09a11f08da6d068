package records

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

// hiddenWarnings points out a record added at name that DNS will never give.
func hiddenWarnings(tree keyspace.Tree, cuts []cut, name string, diff report.Diff) []string {
	for _, c := range cuts {
		if _, exists, _ := tree.Get(c.key); !exists { // the read covered every cut
			continue
		}
		for rr, added := range diff.All() {
			if added && zonefile.Hides(c.rrtype, rr.Header().Rrtype, c.name != name) {
				return []string{fmt.Sprintf("%s %s is kept but never answered: the %s record on %s hides it",
					name, dns.Type(rr.Header().Rrtype), dns.Type(c.rrtype), c.name)}
			}
		}
	}
	return nil
}
