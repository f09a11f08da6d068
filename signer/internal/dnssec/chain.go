package dnssec

import (
	"bytes"
	"errors"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

var errChain = errors.New("the zone's NSEC chain is damaged: turn signing off and on again")

// A link is an NSEC whose next name is yet to be found.
type link struct {
	key   []byte
	types []uint16
}

func byLinkKey(a, b link) int { return bytes.Compare(a.key, b.key) }

// relink makes the chain run through p.links and no other name of the regions,
// the first of which is the apex.
func (p *pass) relink(affected []region, ttl uint32) error {
	removed := make(map[string]bool)
	var neighbours []link
	for i, r := range affected {
		span := r.span(rrset.ClassNSEC)
		err := scan(p.tree, []keyspace.Span{span}, func(key, _ []byte) {
			if _, kept := slices.BinarySearchFunc(p.links, link{key: key}, byLinkKey); !kept {
				removed[string(key)] = true
				p.plain = append(p.plain, keyspace.Edit{Key: key, Delete: true})
			}
		})
		if err != nil {
			return err
		}
		if i == 0 {
			continue
		}
		before, ok, err := p.tree.Before(span.From)
		if err != nil {
			return err
		} else if !ok || before.Key[0] != rrset.ClassNSEC {
			return errChain
		}
		// One that lies in or before the previous region has been seen to.
		if bytes.Compare(before.Key, affected[i-1].span(rrset.ClassNSEC).To) >= 0 {
			l, err := storedLink(before)
			if err != nil {
				return err
			}
			neighbours = append(neighbours, l)
		}
	}
	p.links = append(p.links, neighbours...)
	slices.SortFunc(p.links, byLinkKey)
	for i := range p.links {
		next, err := p.successor(i, removed)
		if err != nil {
			return err
		}
		if err := p.join(p.links[i], next, ttl); err != nil {
			return err
		}
	}
	return nil
}

func storedLink(e keyspace.Entry) (link, error) {
	records, err := rrset.Decode(e.Key, e.Value)
	if err != nil {
		return link{}, err
	}
	nsec, ok := records[0].(*dns.NSEC)
	if !ok {
		return link{}, errChain
	}
	return link{e.Key, nsec.TypeBitMap}, nil
}

// successor returns the key of the NSEC after a link: the next link, or a stored
// one that comes sooner and stays. The last leads back to the apex.
func (p *pass) successor(i int, removed map[string]bool) ([]byte, error) {
	next, limit := p.links[0].key, []byte{rrset.ClassNSEC + 1}
	if i+1 < len(p.links) {
		next, limit = p.links[i+1].key, p.links[i+1].key
	}
	for key := p.links[i].key; ; {
		stored, ok, err := p.tree.From(keyspace.Key(key).To)
		if err != nil || !ok || bytes.Compare(stored.Key, limit) >= 0 {
			return next, err
		}
		key = stored.Key
		if !removed[string(key)] {
			return key, nil
		}
	}
}

// join has a link's NSEC signed, unless it is stored as it should be.
func (p *pass) join(l link, nextKey []byte, ttl uint32) error {
	owner, _, ownerErr := rrset.ParseKey(l.key)
	next, _, nextErr := rrset.ParseKey(nextKey)
	if err := errors.Join(ownerErr, nextErr); err != nil {
		return err
	}
	entry, err := rrset.Encode([]dns.RR{&dns.NSEC{
		Hdr:        dns.RR_Header{Name: owner, Rrtype: dns.TypeNSEC, Class: dns.ClassINET, Ttl: ttl},
		NextDomain: next, TypeBitMap: l.types,
	}})
	if err != nil {
		return err
	}
	stored, _, err := p.tree.Get(l.key)
	if !bytes.Equal(Unsigned(l.key, stored), entry.Value) {
		p.toSign = append(p.toSign, keyspace.Edit{Key: l.key, Value: entry.Value})
	}
	return err
}
