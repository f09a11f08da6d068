package acl

import (
	"encoding/binary"
	"maps"
	"net/netip"
	"slices"

	"go4.org/netipx"
)

// Unsigned stands for the key of a request that has none.
const Unsigned = ""

// Clients are a set of requests, each told by its address and its TSIG key. The zero value is nobody.
type Clients struct {
	others *netipx.IPSet // with no key, or with one that byKey lacks
	byKey  map[string]*netipx.IPSet
}

// Everybody is all clients.
var Everybody = At(netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("::/0"))

// At returns the clients in some networks, with any key or none.
func At(networks ...netip.Prefix) Clients {
	var b netipx.IPSetBuilder
	for _, network := range networks {
		b.AddPrefix(network)
	}
	return Clients{others: setOf(&b)}
}

// Signing returns the clients that sign with a key, wherever they are.
func Signing(key string) Clients {
	return Clients{byKey: map[string]*netipx.IPSet{key: Everybody.others}}
}

func setOf(b *netipx.IPSetBuilder) *netipx.IPSet {
	set, _ := b.IPSet() // only valid networks were given
	return set
}

func (c Clients) addresses(key string) *netipx.IPSet {
	if set, ok := c.byKey[key]; ok {
		return set
	}
	if c.others == nil {
		return new(netipx.IPSet)
	}
	return c.others
}

// From returns all the clients at those addresses from which a key is let in.
func (c Clients) From(key string) Clients { return Clients{others: c.addresses(key)} }

// Networks returns the fewest networks that hold the unsigned clients.
func (c Clients) Networks() []netip.Prefix { return c.addresses(Unsigned).Prefixes() }

// Keys returns, in order, the keys that were named in the making of the set.
func (c Clients) Keys() []string { return slices.Sorted(maps.Keys(c.byKey)) }

// Plus returns the clients that are in either set.
func (c Clients) Plus(d Clients) Clients { return fold([]step{{c, add}, {d, add}}) }

// Minus returns the clients that are not in d.
func (c Clients) Minus(d Clients) Clients { return fold([]step{{c, add}, {d, remove}}) }

// Within returns the clients that are also in d.
func (c Clients) Within(d Clients) Clients { return c.Minus(c.Minus(d)) }

// Covers reports whether all of d is in c.
func (c Clients) Covers(d Clients) bool { return d.Minus(c).Empty() }

// Empty reports whether the set holds nobody.
func (c Clients) Empty() bool {
	return !slices.ContainsFunc(append(c.Keys(), Unsigned), func(key string) bool {
		return len(c.addresses(key).Ranges()) > 0
	})
}

// IsTheWorld reports whether the unsigned clients have most IPv4 addresses.
func (c Clients) IsTheWorld() bool {
	number := func(addr netip.Addr) uint64 { return uint64(binary.BigEndian.Uint32(addr.AsSlice())) }
	var count uint64
	for _, r := range c.addresses(Unsigned).Ranges() {
		if r.From().Is4() {
			count += number(r.To()) - number(r.From()) + 1
		}
	}
	return count > 1<<31
}

// A step adds clients to a set, or removes them.
type step struct {
	clients Clients
	apply   func(*netipx.IPSetBuilder, *netipx.IPSet)
}

var add, remove = (*netipx.IPSetBuilder).AddSet, (*netipx.IPSetBuilder).RemoveSet

// fold takes steps in order, starting from nobody.
func fold(steps []step) Clients {
	addresses := func(key string) *netipx.IPSet {
		var b netipx.IPSetBuilder
		for _, s := range steps {
			s.apply(&b, s.clients.addresses(key))
		}
		return setOf(&b)
	}
	c := Clients{addresses(Unsigned), map[string]*netipx.IPSet{}}
	for _, s := range steps {
		for key := range s.clients.byKey {
			if c.byKey[key] == nil {
				c.byKey[key] = addresses(key)
			}
		}
	}
	return c
}
