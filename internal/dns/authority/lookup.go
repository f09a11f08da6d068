package authority

import (
	"bytes"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// maxAliases is how many CNAMEs, stored or synthesized, one answer holds. A
// resolver asks again for the rest of a longer chain.
const maxAliases = 16

// A Lookup is the scratch space for answering queries, one at a time. The zero
// value is ready. It stops allocating once its few slices have grown.
type Lookup struct {
	// Region is the proxy's and Client is the query's sender, for steering.
	Region string
	Client netip.Addr
	// Unsteered gives the plain RRsets, which are the ones that an update changes.
	Unsteered bool

	subnet   netip.Prefix
	byClient bool
	zone     *Zone
	response *wire.Response
	rrtype   uint16
	dnssec   bool // the client asked for DNSSEC records and the zone has them

	steps  []step   // the names searched for: the query's, then each alias's target
	proved []link   // in the authority section so far
	hosts  [][]byte // whose addresses have been considered

	targets  [maxAliases]nameBuffer
	host     nameBuffer
	wildcard nameBuffer
	key      keyBuffer
	cname    [2 + rrset.MaxName]byte
}

// A step is one search in a chain of aliases.
type step struct {
	name []byte
	match
}

// Answer writes z's answer to q, whose name must be within z, into r.
func (l *Lookup) Answer(z *Zone, q *wire.Query, r *wire.Response) {
	l.byClient = false
	if len(z.negative.Records) == 0 {
		r.Rcode = dns.RcodeServerFailure
		r.Explain(dns.ExtendedErrorCodeInvalidData)
		return
	}
	l.zone, l.response = z, r
	l.rrtype, l.dnssec, l.subnet = q.Type, q.DNSSEC && z.signed(), q.Subnet
	l.steps, l.proved = l.steps[:0], l.proved[:0]
	r.Authoritative = true
	for name := q.Name; name != nil; {
		l.steps = append(l.steps, step{name, z.locate(name, &l.wildcard)})
		name = l.answerStep(&l.steps[len(l.steps)-1])
	}
}

// answerStep writes what one name adds to the response. It returns the name to
// search for next, or nil if the response is complete.
func (l *Lookup) answerStep(s *step) (next []byte) {
	switch {
	case s.kind == matchNone:
		l.response.Rcode = dns.RcodeNameError
		l.deny(s)
	case s.kind == matchDNAME:
		return l.substitute(s)
	case s.kind == matchCut, s.kind == matchExact && l.zone.delegates(s.name, s.node) && l.rrtype != dns.TypeDS:
		// Only DS is answered from the parent's side of a cut (RFC 4035 §3.1.4.1).
		l.refer(s.encloser, s.node)
	default:
		return l.answerFromNode(s)
	}
	return nil
}

func (l *Lookup) answerFromNode(s *step) (next []byte) {
	if set, ok := l.selectSet(s); ok {
		set = l.steer(s, set)
		l.add(wire.Answer, s.name, set)
		l.proveExpansions()
		l.addAddresses(set, nil)
		return nil
	}
	// These types stand beside a CNAME (RFC 4035 §2.5), and are not sought at its target.
	beside := l.rrtype == dns.TypeNSEC || l.rrtype == dns.TypeRRSIG
	if cname := s.node.seek(dns.TypeCNAME); cname != nil && !beside {
		set := l.steer(s, cname.first())
		l.add(wire.Answer, s.name, set)
		target, _ := set.Records.Next()
		return l.follow(target)
	}
	l.deny(s)
	return nil
}

// selectSet picks the set that answers the query's type. For ANY and RRSIG
// that is one of those that match (RFC 8482 §4.1 and §7).
func (l *Lookup) selectSet(s *step) (wire.Set, bool) {
	n := s.node
	switch l.rrtype {
	case dns.TypeANY:
	case dns.TypeRRSIG:
		for ; len(n) > 0; n = n.rest() {
			if set := n.first(); len(set.Signatures) > 0 {
				return wire.Set{Type: dns.TypeRRSIG, TTL: set.TTL, Records: set.Signatures}, true
			}
		}
	case dns.TypeNSEC:
		if n = l.zone.denial.nsecAt(l.source(s), &l.key); len(n) > 0 {
			return l.denialSet(n), true
		}
	default:
		n = n.seek(l.rrtype)
	}
	if len(n) == 0 {
		return wire.Set{}, false
	}
	return n.first(), true
}

// source returns the name that owns the node of an exact or wildcard match.
func (l *Lookup) source(s *step) []byte {
	if s.kind == matchWildcard {
		return wildcardOf(&l.wildcard, s.encloser)
	}
	return s.name
}

// substitute answers with a DNAME and the CNAME that it implies (RFC 6672 §3.2).
func (l *Lookup) substitute(s *step) (next []byte) {
	dname := s.node.seek(dns.TypeDNAME)
	repeated := slices.ContainsFunc(l.steps[:len(l.steps)-1], func(earlier step) bool {
		return earlier.kind == matchDNAME && bytes.Equal(earlier.encloser, s.encloser)
	})
	if !repeated {
		l.add(wire.Answer, s.encloser, dname.first())
	}
	prefix, suffix := s.name[:len(s.name)-len(s.encloser)], dname.rdata()
	size := len(prefix) + len(suffix)
	if size > rrset.MaxName {
		l.response.Rcode = dns.RcodeYXDomain
		l.proveExpansions()
		return nil
	}
	records := append(append(append(l.cname[:0], 0, byte(size)), prefix...), suffix...)
	l.add(wire.Answer, s.name, wire.Set{Type: dns.TypeCNAME, TTL: dname.first().TTL, Records: records})
	return l.follow(records[2:])
}

// follow returns an alias's target if the answer goes on there. A chain ends at
// the edge of the zone: another zone is another owner's, at its own version.
func (l *Lookup) follow(target []byte) (next []byte) {
	next = rrset.AppendLower(l.targets[len(l.steps)-1][:0], target)
	loops := slices.ContainsFunc(l.steps, func(s step) bool { return bytes.Equal(s.name, next) })
	if l.rrtype == dns.TypeCNAME || loops || len(l.steps) == maxAliases || !within(next, l.zone.origin) {
		l.proveExpansions()
		return nil
	}
	return next
}

// deny says that a name, or the type asked for at it, does not exist.
func (l *Lookup) deny(s *step) {
	l.add(wire.Authority, s.name[len(s.name)-len(l.zone.origin):], l.zone.negative)
	if !l.dnssec {
		return
	}
	l.proveExpansions()
	switch s.kind {
	case matchNone:
		l.proveNoName(s)
	case matchWildcard:
		l.proveNoWildcardData(s)
	default:
		l.proveNoData(s.name)
	}
}

// refer sends the client to the servers of the zone at cut.
func (l *Lookup) refer(cut []byte, n node) {
	l.response.Authoritative = len(l.steps) > 1 // AA speaks of the query's own name
	servers := n.seek(dns.TypeNS).first()
	servers.Signatures = nil
	l.add(wire.Authority, cut, servers)
	if l.dnssec {
		if ds := n.seek(dns.TypeDS); ds != nil {
			l.add(wire.Authority, cut, ds.first())
		} else {
			l.proveNoData(cut)
		}
		l.proveExpansions()
	}
	l.addAddresses(servers, cut)
}

func (l *Lookup) add(section wire.Section, owner []byte, s wire.Set) {
	if !l.dnssec {
		s.Signatures = nil
	}
	l.response.Add(section, owner, s)
}
