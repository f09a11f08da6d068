package kvzone

import (
	"encoding/binary"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
)

const (
	// maxValue fits in a message beside the longest name, every option and a TSIG.
	maxValue = 64000
	// maxString is the most that one string of a TXT record holds (RFC 1035 §3.3).
	maxString = 255
)

// Write gives the response of a lookup that is done. All but the NS records have a TTL of 0,
// which keeps them out of resolvers' caches (RFC 1035 §3.2.1), so that the keyspace's level holds there too.
func (l *Lookup) Write(q *wire.Query, r *wire.Response) {
	if l.err != nil {
		r.Rcode = dns.RcodeServerFailure
		r.ExplainWith(dns.ExtendedErrorCodeOther, l.err.Error())
		return
	}
	r.Authoritative = true
	z := l.zone
	origin := q.Name[len(q.Name)-len(z.origin):]
	apex := len(origin) == len(q.Name)
	switch {
	case l.found && l.wantsValue:
		l.spare = appendTXT(l.spare[:0], l.value)
		r.Add(wire.Answer, q.Name, wire.Set{Type: dns.TypeTXT, Records: l.spare})
	case apex && (q.Type == dns.TypeSOA || q.Type == dns.TypeANY):
		r.Add(wire.Answer, origin, z.soa)
	case apex && q.Type == dns.TypeNS && len(z.ns.Records) > 0:
		r.Add(wire.Answer, origin, z.ns)
	default:
		if !l.exists {
			r.Rcode = dns.RcodeNameError
		}
		r.Add(wire.Authority, origin, z.soa)
	}
	l.value = nil // which would keep an old version in memory
}

// appendTXT appends one record, after its length. An empty value is one empty string.
func appendTXT(list, value []byte) []byte {
	strings := max((len(value)+maxString-1)/maxString, 1)
	list = binary.BigEndian.AppendUint16(list, uint16(strings+len(value)))
	for range strings {
		n := min(len(value), maxString)
		list = append(append(list, byte(n)), value[:n]...)
		value = value[n:]
	}
	return list
}
