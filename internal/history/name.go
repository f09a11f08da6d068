package history

import (
	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

// Absolute returns the name that a user means in a zone. One that ends in a dot or in the
// zone's name is whole, @ is the apex, and any other is relative to that.
func Absolute(name, origin string) string {
	switch {
	case name == "@":
		return origin
	case dns.IsFqdn(name), dns.IsSubDomain(origin, dns.Fqdn(name)):
		return dns.Fqdn(name)
	}
	return name + "." + origin
}

// NameSpans returns the spans of all the RRsets at a name, and of their steering.
func NameSpans(name string) ([]keyspace.Span, error) {
	records, err := rrset.NameSpan(name)
	if err != nil {
		return nil, err
	}
	return []keyspace.Span{records, {From: rrset.SteeringKey(records.From), To: rrset.SteeringKey(records.To)}}, nil
}
