package dnssec

import (
	"bytes"
	"errors"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

var errChain = errors.New("the zone's chain of denial is damaged: " +
	"make it anew with `loko dnssec set`, by changing between NSEC and NSEC3 and back")

// A link is an NSEC or NSEC3 whose next name is yet to be found.
type link struct {
	key   []byte
	types []uint16
}

func byLinkKey(a, b link) int { return bytes.Compare(a.key, b.key) }

// A chain is the change that a pass makes to the ring of NSEC or NSEC3 records.
type chain struct {
	class   byte
	links   []link          // to have, in order
	removed map[string]bool // the keys of stored ones that go
	record  func(h dns.RR_Header, next string, types []uint16) dns.RR
}

func newChain(class byte, links []link) *chain {
	slices.SortFunc(links, byLinkKey)
	return &chain{class: class, links: links, removed: map[string]bool{}}
}

func (c *chain) has(key []byte) bool {
	_, found := slices.BinarySearchFunc(c.links, link{key: key}, byLinkKey)
	return found
}

// drop removes a stored entry, unless it is one of the links.
func (c *chain) drop(key, _ []byte) {
	if !c.has(key) {
		c.removed[string(key)] = true
	}
}

// planNSEC makes the chain run through the owners, and no other name of the regions.
func (p *pass) planNSEC(affected []region) (*chain, error) {
	links := make([]link, len(p.owners))
	for i, o := range p.owners {
		links[i] = link{o.name.key(rrset.ClassNSEC, dns.TypeNSEC), with(o.types, dns.TypeRRSIG, dns.TypeNSEC)}
	}
	c := newChain(rrset.ClassNSEC, links)
	c.record = func(h dns.RR_Header, next string, types []uint16) dns.RR {
		return &dns.NSEC{Hdr: h, NextDomain: next, TypeBitMap: types}
	}
	var spans []keyspace.Span
	for _, r := range affected {
		spans = append(spans, r.span(rrset.ClassNSEC))
	}
	return c, scan(p.tree, spans, c.drop)
}

func with(types []uint16, more ...uint16) []uint16 {
	types = append(types, more...)
	slices.Sort(types)
	return types
}

// relink turns a chain into edits.
func (p *pass) relink(c *chain, ttl uint32) (err error) {
	if p.whole { // the zone may have had the other kind of chain
		err = scan(p.tree, chainSpans(), c.drop)
	} else {
		err = c.addNeighbours(p.tree)
	}
	if err != nil {
		return err
	}
	for key := range c.removed {
		p.plain = append(p.plain, keyspace.Edit{Key: []byte(key), Delete: true})
	}
	for i, l := range c.links {
		next, err := c.successor(p.tree, i)
		if err != nil {
			return err
		}
		entry, err := c.encode(l, next, ttl)
		if err != nil {
			return err
		}
		stored, _, err := p.tree.Get(l.key)
		if err != nil {
			return err
		}
		if !bytes.Equal(Unsigned(l.key, stored), entry.Value) {
			p.toSign = append(p.toSign, keyspace.Edit{Key: l.key, Value: entry.Value})
		}
	}
	return nil
}

func chainSpans() []keyspace.Span {
	return []keyspace.Span{keyspace.Prefix([]byte{rrset.ClassNSEC3}), keyspace.Prefix([]byte{rrset.ClassNSEC})}
}

// addNeighbours adds the stored links that come just before one that is new or goes.
func (c *chain) addNeighbours(tree keyspace.Tree) error {
	var changed [][]byte
	for key := range c.removed {
		changed = append(changed, []byte(key))
	}
	for _, l := range c.links {
		if _, stored, err := tree.Get(l.key); err != nil {
			return err
		} else if !stored {
			changed = append(changed, l.key)
		}
	}
	var neighbours []link
	for _, key := range changed {
		before, err := c.storedBefore(tree, key)
		if err != nil {
			return err
		}
		if c.removed[string(before.Key)] || c.has(before.Key) {
			continue
		}
		l, err := storedLink(before)
		if err != nil {
			return err
		}
		neighbours = append(neighbours, l)
	}
	c.links = append(c.links, neighbours...)
	slices.SortFunc(c.links, byLinkKey)
	c.links = slices.CompactFunc(c.links, func(a, b link) bool { return byLinkKey(a, b) == 0 })
	return nil
}

// storedBefore returns the link before a key, or for the first the last.
func (c *chain) storedBefore(tree keyspace.Tree, key []byte) (keyspace.Entry, error) {
	for _, end := range [][]byte{key, {c.class + 1}} {
		before, ok, err := tree.Before(end)
		if err != nil || ok && before.Key[0] == c.class {
			return before, err
		}
	}
	return keyspace.Entry{}, errChain
}

func storedLink(e keyspace.Entry) (link, error) {
	records, err := rrset.Decode(e.Key, e.Value)
	if err != nil {
		return link{}, err
	}
	switch record := records[0].(type) {
	case *dns.NSEC:
		return link{e.Key, record.TypeBitMap}, nil
	case *dns.NSEC3:
		return link{e.Key, record.TypeBitMap}, nil
	}
	return link{}, errChain
}

// successor returns the key after a link: the next link, or a stored one that
// comes sooner and stays. The last leads back to the first.
func (c *chain) successor(tree keyspace.Tree, i int) ([]byte, error) {
	after := keyspace.Key(c.links[i].key).To
	if i+1 < len(c.links) {
		return c.firstKept(tree, after, c.links[i+1].key)
	}
	end := []byte{c.class + 1}
	if next, err := c.firstKept(tree, after, end); err != nil || !bytes.Equal(next, end) {
		return next, err
	}
	return c.firstKept(tree, []byte{c.class}, c.links[0].key)
}

// firstKept returns the first stored key from one to a limit that is not removed, or else the limit.
func (c *chain) firstKept(tree keyspace.Tree, from, limit []byte) ([]byte, error) {
	for {
		stored, ok, err := tree.From(from)
		if err != nil || !ok || bytes.Compare(stored.Key, limit) >= 0 {
			return limit, err
		}
		if !c.removed[string(stored.Key)] {
			return stored.Key, nil
		}
		from = keyspace.Key(stored.Key).To
	}
}

func (c *chain) encode(l link, nextKey []byte, ttl uint32) (keyspace.Entry, error) {
	owner, rrtype, ownerErr := rrset.ParseKey(l.key)
	next, _, nextErr := rrset.ParseKey(nextKey)
	if err := errors.Join(ownerErr, nextErr); err != nil {
		return keyspace.Entry{}, err
	}
	header := dns.RR_Header{Name: owner, Rrtype: rrtype, Class: dns.ClassINET, Ttl: ttl}
	return rrset.Encode([]dns.RR{c.record(header, next, l.types)})
}
