// Package authority answers queries from one zone. It holds the index that a
// keyspace's RRsets are served from, and the one implementation of the lookup
// rules: RFC 1034 §4.3.2 with wildcards (RFC 4592), DNAME (RFC 6672) and
// DNSSEC (RFC 4035 §3.1, RFC 5155 §7.2).
package authority

import (
	"encoding/binary"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
	"github.com/loko-dns/loko/keyspace"
)

// A Zone is an immutable index of one version of a zone.
type Zone struct {
	origin []byte
	names  table // keyed by the labels below the origin
	apex   node
	// Lookups skip the ancestors whose length no delegation or DNAME has, and
	// the wildcard if none has its length. Only a new Build takes lengths out.
	redirects, wildcards lengthSet

	negative wire.Set // the SOA as negative answers carry it; no records if there is none
	denial   denial
	steering steering

	tree   keyspace.Tree
	loader *loader // nil except while an excerpt is being made
}

// Root returns that of the tree which z indexes.
func (z *Zone) Root() keyspace.Hash { return z.tree.Root() }

// Expiry returns how long the SOA allows a copy to be served unconfirmed.
func (z *Zone) Expiry() time.Duration {
	soa := z.apex.seek(dns.TypeSOA)
	if soa == nil {
		return 0
	}
	rdata := soa.rdata()
	return time.Duration(binary.BigEndian.Uint32(rdata[len(rdata)-8:])) * time.Second
}

// summarize works out, once for each version, what many answers share.
func (z *Zone) summarize() {
	z.apex, z.negative = z.names.get(nil), wire.Set{}
	if soa := z.apex.seek(dns.TypeSOA); soa != nil {
		rdata := soa.rdata()
		z.negative = soa.first()
		z.negative.TTL = min(z.negative.TTL, binary.BigEndian.Uint32(rdata[len(rdata)-4:])) // RFC 2308 §3
	}
	z.denial.summarize(z.origin)
}

func (z *Zone) signed() bool { return len(z.negative.Signatures) > 0 }

// relative returns the labels of name that lie below the origin.
func (z *Zone) relative(name []byte) []byte { return name[:len(name)-len(z.origin)] }

// node returns the node of a name within the zone, even below a delegation.
func (z *Zone) node(name []byte) node {
	if len(name) == len(z.origin) {
		return z.apex
	}
	if z.loader != nil {
		z.loader.loadName(name)
	}
	return z.names.get(z.relative(name))
}

// A matchKind says how a name relates to the node that answers for it.
type matchKind uint8

const (
	matchExact    matchKind = iota // the name exists; it may be a delegation point
	matchWildcard                  // the node is the wildcard below the encloser
	matchNone                      // the name does not exist
	matchCut                       // the encloser is a delegation point above the name
	matchDNAME                     // the encloser is above the name and has a DNAME
)

// A match is where the search for a name ended.
type match struct {
	kind     matchKind
	encloser []byte // the name, or the ancestor at which the search ended
	node     node
}

// locate searches for a name within the zone. It overwrites buf.
func (z *Zone) locate(name []byte, buf *nameBuffer) match {
	if len(name) == len(z.origin) {
		return match{matchExact, name, z.apex}
	}
	if m, ok := z.redirection(name); ok {
		return m
	}
	encloser, n := name, z.node(name)
	if n != nil {
		return match{matchExact, name, n}
	}
	for n == nil && len(encloser) > len(z.origin) {
		encloser = parent(encloser)
		n = z.node(encloser)
	}
	if wildcard := wildcardOf(buf, encloser); z.wildcards.has(wildcard) {
		if n := z.node(wildcard); n != nil {
			return match{matchWildcard, encloser, n}
		}
	}
	return match{matchNone, encloser, nil}
}

// redirection finds the highest delegation or DNAME above name, which hides
// everything below it.
func (z *Zone) redirection(name []byte) (m match, ok bool) {
	for len(name) > len(z.origin) {
		name = parent(name)
		if !z.redirects.has(name) {
			continue
		}
		if n := z.node(name); z.delegates(name, n) {
			m, ok = match{matchCut, name, n}, true
		} else if n.has(dns.TypeDNAME) {
			m, ok = match{matchDNAME, name, n}, true
		}
	}
	return m, ok
}

// delegates reports whether name, whose node is n, is a delegation point.
func (z *Zone) delegates(name []byte, n node) bool {
	return len(name) > len(z.origin) && n.has(dns.TypeNS)
}
