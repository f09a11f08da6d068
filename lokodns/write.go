package lokodns

import (
	"context"
	"maps"
	"slices"

	"github.com/libdns/libdns"
	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
)

// AppendRecords adds records, and returns them as stored. That includes any that
// were there before: CertMagic fails otherwise on a challenge that an interrupted
// run left behind. An RRset has one TTL: an existing one keeps its own, and a new
// one takes the lowest that is given.
func (p *Provider) AppendRecords(ctx context.Context, zone string, records []libdns.Record) ([]libdns.Record, error) {
	return write(ctx, p, zone, records, parse, func(stored, given []dns.RR) (next, present []dns.RR) {
		added := distinct(given, identities(stored))
		ttls := lowestTTLs(given)
		maps.Copy(ttls, lowestTTLs(stored))
		setTTLs(added, ttls)
		next = slices.Concat(stored, added)
		wanted := identities(given)
		return next, slices.DeleteFunc(slices.Clone(next), func(rr dns.RR) bool { return !wanted[identify(rr)] })
	})
}

// SetRecords makes the given records the only ones of their names and types, and
// returns them. Each RRset takes the lowest TTL that is given. A CNAME beside other
// data is refused.
func (p *Provider) SetRecords(ctx context.Context, zone string, records []libdns.Record) ([]libdns.Record, error) {
	return write(ctx, p, zone, records, parse, func(stored, given []dns.RR) (next, set []dns.RR) {
		wanted, ttls := identities(given), lowestTTLs(given)
		for _, rr := range stored {
			if _, replaced := ttls[rr.Header().Rrtype]; !replaced {
				next = append(next, rr)
			} else if wanted[identify(rr)] {
				set = append(set, rr) // as stored, since libdns cannot say where a text is split
			}
		}
		set = append(set, distinct(given, identities(set))...)
		setTTLs(set, ttls)
		return append(next, set...), set
	})
}

// DeleteRecords removes the records that match, and returns them. An empty type,
// TTL or data matches any. It refuses to remove the SOA, or the apex's last NS.
func (p *Provider) DeleteRecords(ctx context.Context, zone string, records []libdns.Record) ([]libdns.Record, error) {
	return write(ctx, p, zone, records, parsePattern, deleteMatching)
}

func deleteMatching(stored []dns.RR, patterns []*pattern) (next, deleted []dns.RR) {
	for _, rr := range stored {
		id := identify(rr)
		matches := func(p *pattern) bool { return p.matches(id, rr.Header().Ttl) }
		if !isDNSSEC(rr) && slices.ContainsFunc(patterns, matches) {
			deleted = append(deleted, rr)
		} else {
			next = append(next, rr)
		}
	}
	return next, deleted
}

// write makes one change. For each name, change gets the records that are there and
// what read made of the input, and returns those to be there and those to report.
func write[T any](ctx context.Context, p *Provider, zone string, input []libdns.Record,
	read func(r libdns.RR, name, origin string) (T, error),
	change func(stored []dns.RR, given []T) (next, reported []dns.RR),
) ([]libdns.Record, error) {
	origin, err := zonefile.Name(zone)
	if err != nil {
		return nil, err
	}
	names, given, err := groupByName(input, origin, read)
	if err != nil {
		return nil, err
	}
	return call(ctx, p, func() ([]libdns.Record, error) {
		reported := make(map[string][]dns.RR, len(names))
		result, err := p.signer.Edit(ctx, origin, names, func(name string, stored []dns.RR) (next []dns.RR) {
			next, reported[name] = change(stored, given[name])
			return next
		})
		if err != nil {
			return nil, err
		}
		var records []dns.RR
		for _, name := range names {
			records = append(records, reported[name]...)
		}
		for _, rr := range records {
			if soa, ok := rr.(*dns.SOA); ok {
				soa.Serial = result.Serial // which the signer may have advanced
			}
		}
		return export(records, origin), nil
	})
}

// distinct returns copies of the records that are not yet seen, each once.
func distinct(records []dns.RR, seen map[identity]bool) []dns.RR {
	var fresh []dns.RR
	for _, rr := range records {
		if id := identify(rr); !seen[id] {
			seen[id] = true
			fresh = append(fresh, dns.Copy(rr))
		}
	}
	return fresh
}

func identities(records []dns.RR) map[identity]bool {
	ids := make(map[identity]bool, len(records))
	for _, rr := range records {
		ids[identify(rr)] = true
	}
	return ids
}

func setTTLs(records []dns.RR, ttls map[uint16]uint32) {
	for _, rr := range records {
		rr.Header().Ttl = ttls[rr.Header().Rrtype]
	}
}

func lowestTTLs(records []dns.RR) map[uint16]uint32 {
	ttls := map[uint16]uint32{}
	for _, rr := range records {
		h := rr.Header()
		if ttl, ok := ttls[h.Rrtype]; !ok || h.Ttl < ttl {
			ttls[h.Rrtype] = h.Ttl
		}
	}
	return ttls
}
