package httpapi

import (
	"github.com/miekg/dns"

	"github.com/loko-dns/loko/keyspace"
)

// ZoneOf returns the zone that holds an RRset: the closest around its name,
// except that a DS belongs to the parent (RFC 4035 §2.4) if that is served too.
func ZoneOf(d keyspace.Directory, name string, rrtype uint16) (origin string, id keyspace.ID, ok bool, err error) {
	name = dns.CanonicalName(name)
	if rrtype == dns.TypeDS {
		next, _ := dns.NextLabel(name, 0)
		if origin, id, ok, err = d.FindZone(dns.Fqdn(name[next:])); ok || err != nil {
			return origin, id, ok, err
		}
	}
	return d.FindZone(name)
}
