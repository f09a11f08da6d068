// Package alias says how a zone holds ALIAS records.
//
// An ALIAS is an ordinary RRset. The A and AAAA RRsets at its name are derived from it: name servers
// answer with them, but to whoever edits the zone they do not exist. An index lists a zone's ALIAS
// records, so that a signer finds them without reading the rest. An earlier release could store the same
// type, but left no note in the index. Addresses that it stored at that name stay the user's.
package alias

import (
	"encoding/binary"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

// AddressTypes are those that an ALIAS stands for.
var AddressTypes = []uint16{dns.TypeA, dns.TypeAAAA}

// TypeOf returns the type in the key of an RRset of data, and 0 for any other key.
func TypeOf(key []byte) uint16 {
	if len(key) < 4 || key[0] != rrset.ClassData {
		return dns.TypeNone
	}
	return binary.BigEndian.Uint16(key[len(key)-2:])
}

// IsAddress reports whether a key is that of an A or AAAA RRset.
func IsAddress(key []byte) bool { return slices.Contains(AddressTypes, TypeOf(key)) }

// Sibling returns the key of the RRset with another type at the same name.
func Sibling(key []byte, rrtype uint16) []byte {
	return binary.BigEndian.AppendUint16(slices.Clip(key[:len(key)-2]), rrtype)
}

// Name returns the canonical name that is all of some RDATA, or "". Other data
// of ALIAS's private type number, which a release may have stored, means nothing.
func Name(rdata []byte) string {
	if len(rdata) == 0 || rrset.NameLen(rdata) != len(rdata) {
		return ""
	}
	name, _, err := dns.UnpackDomainName(rdata, 0)
	if err != nil {
		return ""
	}
	return dns.CanonicalName(name)
}

// Target returns the [Name] in the value of an ALIAS or CNAME RRset of one record, or "".
func Target(value []byte) string {
	set, ok := rrset.Parse(rrset.TypeALIAS, value)
	if !ok {
		return ""
	}
	rdata, rest := set.Records.Next()
	if len(rest) > 0 {
		return ""
	}
	return Name(rdata)
}

// IsDerived reports whether a key is that of addresses at a name where a tree shows an ALIAS.
// A tree without the index is taken to have it noted.
func IsDerived(tree keyspace.Tree, key []byte) bool {
	if !IsAddress(key) {
		return false
	}
	key = Sibling(key, rrset.TypeALIAS)
	if value, exists, _ := tree.Get(key); !exists || Target(value) == "" {
		return false
	}
	noted, err := IsNoted(tree, key)
	return noted || err != nil
}

// Get is [keyspace.Tree.Get] without derived addresses.
func Get(tree keyspace.Tree, key []byte) (value []byte, ok bool, err error) {
	if IsDerived(tree, key) {
		return nil, false, nil
	}
	return tree.Get(key)
}
