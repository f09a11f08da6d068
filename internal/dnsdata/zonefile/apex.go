package zonefile

import (
	"fmt"

	"github.com/miekg/dns"
)

// completeApex adds the SOA and NS that providers leave out of their exports.
// Each names the other's server, if there is one.
func (r *reader) completeApex() {
	zone := r.origin.name
	soa, ns := r.records.atApex(dns.TypeSOA), r.records.atApex(dns.TypeNS)
	server, _ := absolute("ns1", zone)
	if soa != nil {
		server = presentName(soa)
	} else if ns != nil {
		server = presentName(ns)
	}
	if soa == nil && !r.mayBeUnread(zone, dns.TypeSOA) {
		mailbox, _ := absolute("hostmaster", zone)
		r.supply(dns.TypeSOA, server+" "+mailbox+" 1 7200 3600 1209600 300")
	}
	if ns == nil && !r.mayBeUnread(zone, dns.TypeNS) {
		r.supply(dns.TypeNS, server)
	}
}

func (r *reader) supply(rrtype uint16, data string) {
	zone := r.origin.name
	words, err := splitFields(data)
	if err == nil {
		r.runOwner = ""
		err = r.record(scope{zone, zone}, position{}, header{ttl: fallbackTTL, hasTTL: true, rrtype: rrtype}, words)
	}
	if err != nil {
		r.report.fail(position{}, fmt.Errorf("the zone has no %s record: add one at @", typeName(rrtype)))
		return
	}
	r.supplied = append(r.supplied, rrtype)
	lack := fmt.Sprintf("the zone has no %s record", typeName(rrtype))
	record := fmt.Sprintf(`"%s %d IN %s %s"`, zone, fallbackTTL, typeName(rrtype), data)
	r.report.repair(position{}, lack+": add one, like "+record,
		lack+", so "+record+" is added: write your own to replace it")
}
