package dnssec

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

// A pass works out what must be signed for edits to hold. It signs nothing
// itself, so finding that the tree lacks something is cheap.
type pass struct {
	apex   name
	denial Denial
	tree   keyspace.Tree
	edits  []keyspace.Edit // in key order
	whole  bool            // all of the zone is affected

	plain  []keyspace.Edit // to make as they are
	toSign []keyspace.Edit
	owners []owner // the names of the regions that the zone speaks for, in order
}

// An owner is a name with records that no cut hides.
type owner struct {
	name  name
	types []uint16 // in order, without RRSIG and those of denial
	// insecure marks a delegation with no DS, where nothing is signed.
	insecure bool
}

// An item is an entry as the edits leave it.
type item struct {
	keyspace.Edit
	edited bool
}

func (p *pass) run() error {
	soa, err := p.soa()
	if err != nil {
		return err
	}
	for _, e := range p.edits {
		if e.Delete || !isRecords(e.Key) {
			p.plain = append(p.plain, e)
		}
	}
	affected := []region{{p.apex, true}}
	if !p.whole {
		affected = p.denial.regions(p.apex, p.tree, p.edits)
	}
	for _, r := range affected {
		if err := p.visit(r); err != nil {
			return err
		}
	}
	plan := p.planNSEC
	if p.denial.NSEC3 {
		plan = p.planNSEC3
	}
	c, err := plan(affected)
	if err != nil {
		return err
	}
	return p.relink(c, denialTTL(soa))
}

// soa returns the value of the zone's SOA after the edits.
func (p *pass) soa() ([]byte, error) {
	key := p.apex.key(rrset.ClassData, dns.TypeSOA)
	if i, edited := FindEdit(p.edits, key); edited {
		return p.edits[i].Value, nil
	}
	value, ok, err := p.tree.Get(key)
	if err == nil && !ok {
		err = fmt.Errorf("%w: the zone has no SOA", rrset.ErrMalformed)
	}
	return value, err
}

// visit decides which entries of a region are signed, and notes its owners.
func (p *pass) visit(r region) error {
	hidden, err := p.hidden(r)
	if err != nil {
		return err
	}
	items, err := p.items(r.span(rrset.ClassData))
	if err != nil {
		return err
	}
	candidates, err := p.items(r.span(rrset.ClassSteering))
	if err != nil {
		return err
	}
	if len(candidates) > 0 {
		items = append(items, candidates...)
		slices.SortStableFunc(items, func(a, b item) int { return bytes.Compare(nameOf(a.Key), nameOf(b.Key)) })
	}
	var cut region // the last that was met
	for len(items) > 0 {
		n, count := nameOf(items[0].Key), 1
		for count < len(items) && bytes.Equal(nameOf(items[count].Key), n) {
			count++
		}
		if hidden || cut.deep && cut.contains(n) {
			for _, it := range items[:count] {
				p.assign(it, false)
			}
		} else if p.visitName(n, items[:count]) {
			cut = region{n, true}
		}
		items = items[count:]
	}
	return nil
}

// visitName handles a name that no cut hides, and reports whether it is one.
func (p *pass) visitName(n name, items []item) (cut bool) {
	has := func(rrtype uint16) bool {
		return slices.ContainsFunc(items, func(it item) bool { return TypeOf(it.Key) == rrtype })
	}
	delegation := len(n) > len(p.apex) && has(dns.TypeNS)
	var types []uint16
	for _, it := range items {
		// At a delegation the zone speaks only for the DS (RFC 4035 §2.2, §2.3).
		rrtype := TypeOf(it.Key)
		authoritative := !delegation || rrtype == dns.TypeDS
		p.assign(it, authoritative)
		if it.Key[0] == rrset.ClassData && (authoritative || rrtype == dns.TypeNS) {
			types = append(types, rrtype)
		}
	}
	if len(types) > 0 {
		p.owners = append(p.owners, owner{n, types, delegation && !has(dns.TypeDS)})
	}
	return delegation || has(dns.TypeDNAME)
}

func (p *pass) assign(it item, signed bool) {
	switch {
	case !it.edited && hasSignatures(it.Key, it.Value) == signed:
	case signed:
		p.toSign = append(p.toSign, it.Edit)
	default:
		p.plain = append(p.plain, keyspace.Edit{Key: it.Key, Value: Unsigned(it.Key, it.Value)})
	}
}

// hidden reports whether a region lies below a cut. An edit that made or removed
// that cut would have swallowed the region, so the tree as it was can tell.
func (p *pass) hidden(r region) (bool, error) {
	for _, key := range r.cutsAbove(p.apex) {
		if _, exists, err := p.tree.Get(key); exists || err != nil {
			return exists, err
		}
	}
	return false, nil
}

// items returns what a span will hold.
func (p *pass) items(span keyspace.Span) (items []item, err error) {
	from, _ := FindEdit(p.edits, span.From)
	to, _ := FindEdit(p.edits, span.To)
	edits := p.edits[from:to]
	take := func() {
		if !edits[0].Delete {
			items = append(items, item{edits[0], true})
		}
		edits = edits[1:]
	}
	err = scan(p.tree, []keyspace.Span{span}, func(key, value []byte) {
		for len(edits) > 0 && bytes.Compare(edits[0].Key, key) < 0 {
			take()
		}
		if len(edits) == 0 || !bytes.Equal(edits[0].Key, key) {
			items = append(items, item{Edit: keyspace.Edit{Key: key, Value: value}})
		}
	})
	for len(edits) > 0 {
		take()
	}
	return items, err
}

// FindEdit finds a key among edits that are in key order.
func FindEdit(edits []keyspace.Edit, key []byte) (int, bool) {
	return slices.BinarySearchFunc(edits, keyspace.Edit{Key: key}, byKey)
}
