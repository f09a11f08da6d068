package zonefile

import (
	"bytes"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// checkServer notes an NS record of the apex whose server is in the zone, and has no address there.
// It looks the name up as a query would (RFC 1034 §4.3.2).
func (r *reader) checkServer(ns row) {
	t := r.records
	server := presentName(t.rdata(ns))
	target := rrset.AppendSortable(nil, t.rdata(ns))
	if !bytes.HasPrefix(target, t.apex) || r.mayBeUnread(server, dns.TypeA, dns.TypeAAAA) {
		return
	}
	name := t.apex
	for len(name) < len(target) {
		if dname := t.set(name, dns.TypeDNAME); len(dname) > 0 {
			r.report.refuse(ns.at, "name server %s is below the DNAME on %s: give the name that this leads to",
				server, r.report.refer(dname[0].at, ns.at))
			return
		}
		below := target[:len(name)+bytes.IndexByte(target[len(name):], 0)+1]
		if !t.hasAtOrBelow(below) {
			name = slices.Concat(name, []byte("*\x00"))
			break
		}
		name = below
		if len(t.set(name, dns.TypeNS)) > 0 { // the address is another zone's business
			return
		}
	}
	if cname := t.set(name, dns.TypeCNAME); len(cname) > 0 {
		r.report.refuse(ns.at, "name server %s is a CNAME (see %s), which RFC 2181 §10.3 forbids: "+
			"give it A or AAAA records instead", server, r.report.refer(cname[0].at, ns.at))
	} else if len(t.set(name, dns.TypeA))+len(t.set(name, dns.TypeAAAA)) == 0 {
		r.report.refuse(ns.at, "name server %s has no address: give it an A or AAAA record, or correct the name",
			server)
	}
}
