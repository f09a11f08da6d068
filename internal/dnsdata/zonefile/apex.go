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
	if soa == nil {
		mailbox, _ := absolute("hostmaster", zone)
		r.supply(dns.TypeSOA, server+" "+mailbox+" 1 7200 3600 1209600 300")
	}
	if ns == nil {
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
	r.report.warn(position{}, `the zone has no %s record, so "%s %d IN %[1]s %[4]s" is added: `+
		`write your own to replace it`, typeName(rrtype), zone, fallbackTTL, data)
}
