// Package kvzone presents the plain entries of keyspaces as TXT records under one
// suffix: best.www.ID.SUFFIX is the entry www/best of the keyspace ID.
//
// It knows names, links and records. The caller decides which version of each
// keyspace may be read, and so drives a [Lookup]:
//
//	for lookup.Start(zone, query); !lookup.Done(); {
//		lookup.Step(treeOf(lookup.Keyspace()))
//	}
//	lookup.Write(query, response)
package kvzone

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

const (
	// Expiry is how long a copy that cannot be confirmed may answer. The SOA states it.
	Expiry = 7 * 24 * time.Hour

	// maxSuffix leaves room in a name for an ID and a key of one letter.
	maxSuffix  = 200
	maxServers = 13
	serverTTL  = 3600
)

// A Zone is a suffix with its own records. It is immutable.
type Zone struct {
	origin  []byte // in wire format and lower case
	soa, ns wire.Set
}

// New returns the zone at a suffix, which is delegated to some name servers.
func New(suffix string, servers []string) (*Zone, error) {
	origin, err := packName(suffix)
	switch {
	case err != nil:
		return nil, err
	case len(origin) == 1:
		return nil, errors.New("the root cannot be the suffix: give a name such as kv.example.com")
	case len(origin) > maxSuffix:
		return nil, fmt.Errorf("the suffix leaves no room for an ID and a key: keep it to %d bytes", maxSuffix-2)
	case len(servers) > maxServers:
		return nil, fmt.Errorf("%d name servers are too many: give at most %d", len(servers), maxServers)
	}
	z := &Zone{origin: origin, ns: wire.Set{Type: dns.TypeNS, TTL: serverTTL}}
	names, err := z.packServers(servers)
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		z.ns.Records = appendRecord(z.ns.Records, name)
	}
	primary := origin
	if len(names) > 0 {
		primary = names[0]
	}
	z.soa = newSOA(primary, origin)
	return z, nil
}

func (z *Zone) packServers(servers []string) (names [][]byte, err error) {
	for _, server := range servers {
		name, err := packName(server)
		if err != nil {
			return nil, err
		}
		if len(name) == 1 || z.contains(name) {
			return nil, fmt.Errorf("the name server %q could have no address: give a host outside the suffix", server)
		}
		if !slices.ContainsFunc(names, func(other []byte) bool { return slices.Equal(other, name) }) {
			names = append(names, name)
		}
	}
	return names, nil
}

// packName takes only host names, so that a slip such as a URL or a list is not served as a name.
func packName(text string) ([]byte, error) {
	if _, err := netip.ParseAddr(text); err == nil {
		return nil, fmt.Errorf("%s is an address: give a domain name", text)
	}
	for _, c := range []byte(text) {
		if c = rrset.Lower(c); !isLower(c) && (c < '0' || c > '9') && c != '-' && c != '_' && c != '.' {
			return nil, fmt.Errorf("%q is not a domain name: use ASCII letters, digits, hyphens and dots", text)
		}
	}
	var buf [rrset.MaxName]byte
	name, err := rrset.PackName(&buf, dns.Fqdn(text))
	return rrset.AppendLower(nil, name), err
}

// newSOA returns an SOA whose TTL and minimum are 0, so that no resolver keeps a negative answer.
func newSOA(primary, origin []byte) wire.Set {
	const serial, refresh, retry, minimum = 1, 3600, 600, 0
	rdata := slices.Concat(primary, []byte("\x0ahostmaster"), origin)
	for _, field := range []uint32{serial, refresh, retry, uint32(Expiry / time.Second), minimum} {
		rdata = binary.BigEndian.AppendUint32(rdata, field)
	}
	return wire.Set{Type: dns.TypeSOA, Records: appendRecord(nil, rdata)}
}

func appendRecord(list rrset.List, rdata []byte) rrset.List {
	return append(binary.BigEndian.AppendUint16(list, uint16(len(rdata))), rdata...)
}

func (z *Zone) contains(name []byte) bool {
	for len(name) > len(z.origin) {
		name = name[1+name[0]:]
	}
	return slices.Equal(name, z.origin)
}

// Claims reports whether z answers a query, and not the ordinary zone that otherwise
// would. That zone's origin is in wire format, and empty if there is none.
func (z *Zone) Claims(q *wire.Query, rival string) bool {
	switch {
	case len(rival) > len(z.origin) || !z.contains(q.Name):
		return false
	case len(rival) == len(z.origin): // it keeps all names but those of keyspaces
		_, isID := parseID(z.topLabel(q.Name))
		return isID
	default: // a DS belongs to the zone above (RFC 4035 §3.1.4.1)
		return rival == "" || q.Type != dns.TypeDS || len(q.Name) > len(z.origin)
	}
}
