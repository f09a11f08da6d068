package zonetest

import (
	"bytes"
	"maps"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// A Denial is a way of proving that names do not exist.
type Denial string

// The kinds of chain that Sign makes.
const (
	NSEC   Denial = "NSEC"
	NSEC3  Denial = "NSEC3"
	OptOut Denial = "NSEC3 opt-out"
)

// The NSEC3 parameters that Sign uses.
const (
	iterations = 1
	salt       = "c0ffee"
)

// Hash returns the NSEC3 label of a name.
func Hash(name string) string { return strings.ToLower(dns.HashName(name, dns.SHA1, iterations, salt)) }

// Sign returns a zone's records with a true denial chain and with RRSIGs of
// the right size. The signatures are not valid: a server never checks them.
func Sign(origin string, records []dns.RR, d Denial) []dns.RR {
	records = slices.Clone(records)
	if d != NSEC {
		records = append(records, &dns.NSEC3PARAM{Hdr: header(origin, dns.TypeNSEC3PARAM),
			Hash: dns.SHA1, Iterations: iterations, SaltLength: uint8(len(salt) / 2), Salt: salt})
	}
	sets, types := group(records), make(map[string][]uint16)
	for k, set := range sets {
		if hidden(origin, k.name, sets) {
			continue
		}
		if k.rrtype != dns.TypeNS || k.name == origin {
			records = append(records, signature(origin, set[0]))
			types[k.name] = append(types[k.name], k.rrtype, dns.TypeRRSIG)
		} else if d != OptOut || sets[setKey{k.name, dns.TypeDS}] != nil {
			types[k.name] = append(types[k.name], k.rrtype)
		}
	}
	chain := nsecChain
	if d != NSEC {
		chain = func(types map[string][]uint16) []dns.RR { return nsec3Chain(origin, types, d == OptOut) }
	}
	for _, rr := range chain(types) {
		records = append(records, rr, signature(origin, rr))
	}
	return records
}

// ancestors returns the names between name and origin.
func ancestors(origin, name string) (names []string) {
	for i, end := dns.NextLabel(name, 0); !end && len(name[i:]) > len(origin); i, end = dns.NextLabel(name, i) {
		names = append(names, name[i:])
	}
	return names
}

func hidden(origin, name string, sets map[setKey][]dns.RR) bool {
	return slices.ContainsFunc(ancestors(origin, name), func(above string) bool { return sets[setKey{above, dns.TypeNS}] != nil })
}

func nsecChain(types map[string][]uint16) (chain []dns.RR) {
	keys := make(map[string][]byte)
	for name := range types {
		keys[name], _ = rrset.Key(name, dns.TypeNSEC)
	}
	names := slices.SortedFunc(maps.Keys(types), func(a, b string) int { return bytes.Compare(keys[a], keys[b]) })
	for i, name := range names {
		chain = append(chain, &dns.NSEC{Hdr: header(name, dns.TypeNSEC), NextDomain: names[(i+1)%len(names)],
			TypeBitMap: bitmap(append(types[name], dns.TypeRRSIG, dns.TypeNSEC))})
	}
	return chain
}

func nsec3Chain(origin string, types map[string][]uint16, optOut bool) (chain []dns.RR) {
	hashed := make(map[string][]uint16)
	for name := range types {
		for _, n := range append(ancestors(origin, name), name) {
			hashed[Hash(n)] = types[n]
		}
	}
	var flags uint8
	if optOut {
		flags = 1
	}
	labels := slices.Sorted(maps.Keys(hashed))
	for i, label := range labels {
		chain = append(chain, &dns.NSEC3{Hdr: header(label+"."+origin, dns.TypeNSEC3),
			Hash: dns.SHA1, Flags: flags, Iterations: iterations, SaltLength: uint8(len(salt) / 2), Salt: salt,
			HashLength: 20, NextDomain: strings.ToUpper(labels[(i+1)%len(labels)]), TypeBitMap: bitmap(hashed[label])})
	}
	return chain
}

func bitmap(types []uint16) []uint16 { return slices.Compact(slices.Sorted(slices.Values(types))) }

func header(name string, rrtype uint16) dns.RR_Header {
	return dns.RR_Header{Name: name, Rrtype: rrtype, Class: dns.ClassINET, Ttl: 60}
}

func signature(origin string, rr dns.RR) dns.RR {
	h := *rr.Header()
	sig := &dns.RRSIG{Hdr: h, TypeCovered: h.Rrtype, Algorithm: dns.ECDSAP256SHA256, OrigTtl: h.Ttl,
		Labels: uint8(dns.CountLabel(strings.TrimPrefix(h.Name, "*."))), Inception: 1, Expiration: 1 << 31,
		SignerName: origin, Signature: strings.Repeat("A", 86) + "=="}
	sig.Hdr.Rrtype = dns.TypeRRSIG
	return sig
}
