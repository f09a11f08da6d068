package transfer

import (
	"bytes"
	"encoding/binary"
	"iter"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/keyspace"
)

// soaNumbers is the size of the serial and the four times that end an SOA.
const soaNumbers = 20

// expiryOffset is how far from an SOA's end its expiry begins.
const expiryOffset = 8

// A Record is a set of one. Its Owner is valid only until the next is yielded.
type Record struct {
	Owner []byte
	wire.Set
}

// A Zone is one immutable version of a zone.
type Zone struct {
	SOA    Record
	Serial uint32
	Expiry time.Duration

	origin []byte
	tree   keyspace.Tree
	bump   serial.Mark // the last
}

// Open returns the zone in a whole tree, if that has its SOA.
func Open(origin string, tree keyspace.Tree) (Zone, bool) {
	z := Zone{origin: []byte(origin), tree: tree}
	value, _, _ := tree.Get(rrset.AppendKey(nil, z.origin, dns.TypeSOA)) // the tree is whole
	set, ok := rrset.Parse(dns.TypeSOA, value)
	if !ok {
		return z, false
	}
	rdata, rest := set.Records.Next()
	first := set.Records[:len(set.Records)-len(rest)]
	z.SOA = Record{set.Owner(z.origin), wire.Set{Type: dns.TypeSOA, TTL: set.TTL, Records: first}}
	z.Serial = binary.BigEndian.Uint32(rdata[len(rdata)-soaNumbers:])
	z.Expiry = time.Duration(binary.BigEndian.Uint32(rdata[len(rdata)-expiryOffset:])) * time.Second
	z.bump, _ = serial.Bumped.Read(tree) // the tree is whole
	return z, true
}

// All returns the records of an AXFR.
func (z Zone) All() iter.Seq[Record] {
	return chain(only(z.SOA), z.body, only(z.SOA))
}

// changes returns the records of an IXFR, condensed into one step (RFC 1995 §5).
func (z Zone) changes(old Zone) iter.Seq[Record] {
	return chain(only(z.SOA), only(old.SOA), old.without(z), only(z.SOA), z.without(old), only(z.SOA))
}

func (z Zone) body(yield func(Record) bool) {
	var buf [rrset.MaxName]byte
	for _, span := range rrset.Spans() {
		entries, _ := z.tree.Scan(span) // the tree is whole
		for key, value := range entries {
			for r := range z.records(&buf, key, value) {
				if !yield(r) {
					return
				}
			}
		}
	}
}

// without returns the records of z that other lacks, the SOA aside.
func (z Zone) without(other Zone) iter.Seq[Record] {
	type identity struct {
		owner, rdata string
		ttl          uint32
		rrtype       uint16
	}
	identify := func(r Record) identity { return identity{string(r.Owner), string(r.Records), r.TTL, r.Type} }
	return func(yield func(Record) bool) {
		var buf [rrset.MaxName]byte
		for e := range keyspace.Diff(other.tree, z.tree) {
			shared := make(map[identity]bool)
			value, _, _ := other.tree.Get(e.Key)
			for r := range other.records(&buf, e.Key, value) {
				shared[identify(r)] = true
			}
			for r := range z.records(&buf, e.Key, e.Value) {
				if !shared[identify(r)] && !yield(r) {
					return
				}
			}
		}
	}
}

func (z Zone) differs(other Zone) bool {
	for range chain(z.without(other), other.without(z)) {
		return true
	}
	return z.SOA.TTL != other.SOA.TTL || !bytes.Equal(z.SOA.Records, other.SOA.Records)
}

// records returns what a transfer carries of an entry: nothing unless it is an
// RRset within the zone, and never an SOA, since those frame the transfer.
func (z Zone) records(buf *[rrset.MaxName]byte, key, value []byte) iter.Seq[Record] {
	return func(yield func(Record) bool) {
		name, rrtype, validKey := rrset.SplitKey(buf, key)
		set, validValue := rrset.Parse(rrtype, value) // which refuses meta types
		if !validKey || !validValue || !z.contains(name) {
			return
		}
		owner := set.Owner(name)
		each := func(rrtype uint16, l rrset.List) bool {
			for len(l) > 0 {
				_, rest := l.Next()
				if !yield(Record{owner, wire.Set{Type: rrtype, TTL: set.TTL, Records: l[:len(l)-len(rest)]}}) {
					return false
				}
				l = rest
			}
			return true
		}
		if rrtype == dns.TypeSOA || each(rrtype, set.Records) {
			each(dns.TypeRRSIG, set.Signatures)
		}
	}
}

func (z Zone) contains(name []byte) bool {
	for len(name) > len(z.origin) {
		name = name[1+name[0]:]
	}
	return bytes.Equal(name, z.origin)
}

func only(r Record) iter.Seq[Record] { return slices.Values([]Record{r}) }

func chain(parts ...iter.Seq[Record]) iter.Seq[Record] {
	return func(yield func(Record) bool) {
		for _, part := range parts {
			for r := range part {
				if !yield(r) {
					return
				}
			}
		}
	}
}
