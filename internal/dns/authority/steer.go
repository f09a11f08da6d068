package authority

import (
	"maps"
	"math/bits"
	"math/rand/v2"
	"net/netip"
	"slices"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// steering holds a zone's candidates by name. Few names have any, and those
// change seldom, so a version that differs copies the map.
type steering map[string][]candidate

type candidate struct {
	rrset.Candidate
	set wire.Set
}

// steer replaces the candidates under a key. A value that cannot be served
// leaves none.
func (b *builder) steer(key, value []byte) {
	name, rrtype, ok := b.splitKey(rrset.SteeredKey(key))
	if !ok {
		return
	}
	z := b.zone
	if !b.ownsSteering {
		shared := z.steering
		z.steering, b.ownsSteering = make(steering, len(shared)), true
		maps.Copy(z.steering, shared)
	}
	all := slices.DeleteFunc(slices.Clone(z.steering[string(name)]), func(c candidate) bool {
		return c.set.Type == rrtype
	})
	if parsed, ok := rrset.ParseSteering(rrtype, value); ok {
		for _, c := range parsed {
			if set, _ := parseSet(rrtype, c.Value); c.Weight > 0 {
				all = append(all, candidate{c, set})
			}
		}
	}
	delete(z.steering, string(name))
	if len(all) > 0 {
		z.steering[string(name)] = all
	}
}

// How well a candidate suits a client. A subnet adds its length to the last.
const (
	unsuited = iota
	suitsAll
	suitsRegion
	suitsSubnet
)

// steer returns the set that this client gets in place of a plain one.
func (l *Lookup) steer(s *step, plain wire.Set) wire.Set {
	if len(l.zone.steering) == 0 || l.Unsteered {
		return plain
	}
	chosen, best, weight := plain, suitsAll, 0
	candidates := l.zone.steering[string(l.source(s))]
	for i := range candidates {
		c := &candidates[i]
		if c.set.Type != plain.Type {
			continue
		}
		rank := l.rank(c)
		if rank > best {
			best, weight = rank, 0
		}
		if rank == best {
			weight += int(c.Weight)
			if rand.IntN(weight) < int(c.Weight) {
				chosen = c.set
			}
		}
	}
	return chosen
}

// SteeredByClient reports whether the last answer depended on l.Client, which is not in the query.
func (l *Lookup) SteeredByClient() bool { return l.byClient }

// rank also narrows the response to the clients for whom it would be the same.
func (l *Lookup) rank(c *candidate) int {
	switch {
	case c.Region != "" && c.Region != l.Region:
		return unsuited
	case len(c.Subnet) == 0 && c.Region == "":
		return suitsAll
	case len(c.Subnet) == 0:
		return suitsRegion
	}
	client := l.subnet
	if !client.IsValid() {
		client = netip.PrefixFrom(l.Client, l.Client.BitLen())
		l.byClient = true
	}
	l.response.Narrow(1) // a resolver may take scope 0 to cover the other address family too
	rank := unsuited
	for _, p := range c.Subnet {
		if p.Addr().BitLen() != client.Addr().BitLen() {
			continue
		}
		switch shared := sharedBits(p.Addr(), client.Addr()); {
		case shared < min(p.Bits(), client.Bits()):
			l.response.Narrow(shared + 1)
		case p.Bits() <= client.Bits():
			rank = max(rank, suitsSubnet+p.Bits())
			fallthrough
		default: // a scope past the source says that more bits would have mattered
			l.response.Narrow(p.Bits())
		}
	}
	return rank
}

// sharedBits returns how many leading bits two addresses of one family share.
func sharedBits(a, b netip.Addr) int {
	x, y := a.As16(), b.As16()
	for i := range x {
		if x[i] != y[i] {
			return 8*i + bits.LeadingZeros8(x[i]^y[i]) - (128 - a.BitLen())
		}
	}
	return a.BitLen()
}
