package authority

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// maxHosts is how many hosts one response looks up optional addresses for.
const maxHosts = 32

// hostOffset returns where a type's RDATA names a host whose addresses the
// client will want next.
func hostOffset(rrtype uint16) (offset int, ok bool) {
	switch rrtype {
	case dns.TypeNS:
		return 0, true
	case dns.TypeMX, dns.TypeSVCB, dns.TypeHTTPS:
		return 2, true
	case dns.TypeSRV:
		return 6, true
	}
	return 0, false
}

// addAddresses fills the additional section for a set. In a referral to cut,
// the glue at or below cut goes first and must fit (RFC 9471 §3.1). All other
// addresses are optional.
func (l *Lookup) addAddresses(s wire.Set, cut []byte) {
	offset, ok := hostOffset(s.Type)
	if !ok {
		return
	}
	l.hosts = l.hosts[:0]
	for records := s.Records; len(records) > 0; {
		var rdata []byte
		rdata, records = records.Next()
		host := rdata[min(offset, len(rdata)):]
		host = host[:rrset.NameLen(host)]
		if len(host) <= 1 { // malformed, or the root, which means "none"
			continue
		}
		switch name := rrset.AppendLower(l.host[:0], host); {
		case cut != nil && within(name, cut):
			if !l.addHost(host, l.zone.node(name)) {
				l.response.Truncated = true
			}
		case within(name, l.zone.origin):
			l.noteHost(host, s.Type)
		}
	}
	for _, host := range l.hosts {
		if !l.addHost(host, l.hostNode(host, s.Type == dns.TypeNS)) {
			return
		}
	}
}

func (l *Lookup) noteHost(host []byte, rrtype uint16) {
	// An NS record is nothing but its host, so those of one set all differ.
	repeated := rrtype != dns.TypeNS && slices.ContainsFunc(l.hosts, func(h []byte) bool {
		return rrset.EqualFold(h, host)
	})
	if len(l.hosts) < maxHosts && !repeated {
		l.hosts = append(l.hosts, host)
	}
}

// hostNode returns the node with a host's addresses, or nil. Addresses that
// lie in a delegated zone serve only as glue.
func (l *Lookup) hostNode(host []byte, glue bool) node {
	z, name := l.zone, rrset.AppendLower(l.host[:0], host)
	if glue {
		if n := z.node(name); n != nil {
			return n
		}
	}
	s := step{name, z.locate(name, &l.wildcard)}
	if s.kind == matchWildcard || s.kind == matchExact && !z.delegates(name, s.node) {
		// Steered addresses are left for the client to ask for.
		if len(z.steering) == 0 || z.steering[string(l.source(&s))] == nil {
			return s.node
		}
	}
	return nil
}

// addHost adds the addresses in n, and reports whether they all fit.
func (l *Lookup) addHost(host []byte, n node) bool {
	for _, rrtype := range [...]uint16{dns.TypeA, dns.TypeAAAA} {
		found := n.seek(rrtype)
		if found == nil {
			continue
		}
		set := found.first()
		if l.dnssec && len(set.Signatures) > 0 && l.response.TryAdd(wire.Additional, host, set) {
			continue
		}
		set.Signatures = nil // an address is of use without them (RFC 4035 §3.1.1)
		if !l.response.TryAdd(wire.Additional, host, set) {
			return false
		}
	}
	return true
}
