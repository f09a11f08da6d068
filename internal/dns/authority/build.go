package authority

import (
	"bytes"
	"fmt"
	"iter"
	"math"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

// Build indexes the zone at origin, an absolute name, from a whole tree.
// Entries that are malformed or outside the zone are skipped.
func Build(origin string, t keyspace.Tree) (*Zone, error) {
	var buf nameBuffer
	name, err := rrset.PackName(&buf, origin)
	if err != nil {
		return nil, err
	}
	return build(rrset.AppendLower(nil, name), t)
}

func build(origin []byte, t keyspace.Tree) (*Zone, error) {
	z := &Zone{origin: origin, tree: t}
	b := builder{zone: z, names: make([]tableEdit, 0, t.Len()+1)}
	b.addNames()
	z.names = newTable(b.names)
	z.denial.hashing = parseHashing(z.names.get(nil))
	for _, class := range []byte{rrset.ClassNSEC, rrset.ClassNSEC3} {
		for key, value := range b.scan(subtreePrefix(class, origin)) {
			b.addLink(key, value)
		}
	}
	for key, value := range b.scan(subtreePrefix(rrset.ClassSteering, origin)) {
		b.steer(key, value)
	}
	return b.finish()
}

// Update returns the index of another version of the tree, sharing all that is
// unchanged with z. Its cost follows the size of the difference, except that a
// zone is built anew when its size has changed severalfold or its NSEC3
// parameters have.
func (z *Zone) Update(t keyspace.Tree) (*Zone, error) {
	if t.Len()+pageNames < z.tree.Len()/slack { // finding all that has gone would cost more
		return build(z.origin, t)
	}
	next := *z
	next.tree = t
	b := builder{zone: &next}
	b.scan(nil) // Diff needs whole trees
	if b.err != nil {
		return b.finish()
	}
	changed := make(map[string]bool)
	for e := range keyspace.Diff(z.tree, t) {
		if len(changed) > z.names.size/2+pageNames {
			return build(z.origin, t)
		}
		if e.Key[0] == rrset.ClassSteering {
			b.steer(e.Key, e.Value)
		} else if name, _, ok := b.splitKey(e.Key); ok && e.Key[0] == rrset.ClassData {
			changed[string(name)] = true
		} else if ok {
			b.addLink(e.Key, e.Value)
		}
	}
	b.reloadNames(changed)
	next.names = z.names.with(b.names)
	if !next.names.balanced() || !parseHashing(next.names.get(nil)).equal(z.denial.hashing) {
		return build(z.origin, t)
	}
	return b.finish()
}

// A builder reads a zone's tree and collects the edits to its index.
type builder struct {
	zone         *Zone
	names        []tableEdit
	nsec, nsec3  []chainEdit
	err          error
	ownsSteering bool // the zone's is no longer shared with another version

	arena   arena
	name    nameBuffer // of the last key split
	scratch []byte
}

func (b *builder) finish() (*Zone, error) {
	if b.err != nil {
		return nil, fmt.Errorf("indexing a zone needs its whole keyspace: %w", b.err)
	}
	d := &b.zone.denial
	d.nsec, d.nsec3 = d.nsec.with(b.nsec), d.nsec3.with(b.nsec3)
	b.zone.summarize()
	return b.zone, nil
}

func subtreePrefix(class byte, name []byte) []byte {
	return rrset.AppendSortable([]byte{class}, name)
}

// scan returns the entries with a prefix. If it cannot, finish says so.
func (b *builder) scan(prefix []byte) iter.Seq2[[]byte, []byte] {
	if b.zone.loader != nil {
		return b.zone.loader.entries(prefix)
	}
	entries, err := b.zone.tree.Scan(keyspace.Prefix(prefix))
	if err != nil {
		b.err = err
		return func(func(key, value []byte) bool) {}
	}
	return entries
}

// splitKey reads a key that belongs to the zone. The name lasts until the next call.
func (b *builder) splitKey(key []byte) (name []byte, rrtype uint16, ok bool) {
	name, rrtype, ok = rrset.SplitKey(&b.name, key)
	return name, rrtype, ok && within(name, b.zone.origin)
}

// parseSet reads a value that can be served.
func parseSet(rrtype uint16, value []byte) (wire.Set, bool) {
	s, ok := rrset.Parse(rrtype, value)
	ok = ok && len(s.Records)+len(s.Signatures) <= math.MaxUint16
	return wire.Set{Type: rrtype, TTL: s.TTL, Records: s.Records, Signatures: s.Signatures}, ok
}

// sets yields the servable sets whose keys have a prefix, with their names.
func (b *builder) sets(prefix []byte) iter.Seq2[[]byte, wire.Set] {
	return func(yield func([]byte, wire.Set) bool) {
		for key, value := range b.scan(prefix) {
			if name, rrtype, ok := b.splitKey(key); ok {
				if s, ok := parseSet(rrtype, value); ok && !yield(name, s) {
					return
				}
			}
		}
	}
}

// addNames adds every name of the zone, the origin always among them.
func (b *builder) addNames() {
	var buf nameBuffer
	current, n := buf[:copy(buf[:], b.zone.origin)], node{}
	for name, s := range b.sets(subtreePrefix(rrset.ClassData, b.zone.origin)) {
		if !bytes.Equal(name, current) {
			b.setName(current, n)
			// In canonical order, an ancestor not shared with the previous name
			// has no records: it is an empty non-terminal.
			above := parent(name)
			for len(above) > len(b.zone.origin) && !within(current, above) {
				b.setName(above, node{})
				above = parent(above)
			}
			current, n = append(current[:0], name...), n[:0]
		}
		n = appendSet(n, s)
	}
	b.setName(current, n)
}

// reloadNames reads changed names afresh, and the ancestors that may have come
// or gone with them.
func (b *builder) reloadNames(changed map[string]bool) {
	done := make(map[string]bool, len(changed))
	for key := range changed {
		for name := []byte(key); !done[string(name)]; name = parent(name) {
			done[string(name)] = true
			old, n := b.zone.names.get(b.zone.relative(name)), b.readNode(name)
			sameExistence := (old == nil) == (n == nil)
			if !sameExistence || !bytes.Equal(old, n) {
				b.setName(name, n)
			}
			if sameExistence {
				break
			}
		}
	}
}

func (b *builder) readNode(name []byte) node {
	var n node
	if len(name) == len(b.zone.origin) {
		n = node{}
	}
	for owner, s := range b.sets(subtreePrefix(rrset.ClassData, name)) {
		if n == nil {
			n = node{}
		}
		if len(owner) != len(name) {
			break
		}
		n = appendSet(n, s)
	}
	return n
}

func (b *builder) setName(name []byte, n node) {
	z := b.zone
	b.names = append(b.names, newTableEdit(&b.arena, z.relative(name), n))
	if z.delegates(name, n) || n.has(dns.TypeDNAME) {
		z.redirects.add(name)
	}
	if isWildcard(name) {
		z.wildcards.add(name)
	}
}

// addLink puts an NSEC or NSEC3 entry in its chain, or takes it out if its value
// cannot be served. Entries must come in key order.
func (b *builder) addLink(key, value []byte) {
	name, rrtype, ok := b.splitKey(key)
	if !ok {
		return
	}
	s, ok := parseSet(rrtype, value)
	var e chainEdit
	edits := &b.nsec
	if rrtype == dns.TypeNSEC {
		e.key = b.keep(rrset.AppendSortable(b.scratch[:0], name))
	} else {
		if len(name) == len(b.zone.origin) || len(parent(name)) != len(b.zone.origin) {
			return
		}
		e.key, edits = b.keep(append(b.scratch[:0], name[1:1+name[0]]...)), &b.nsec3
		ok = ok && b.zone.denial.hashing.made(s)
	}
	if ok {
		e.value = b.keep(appendLink(b.scratch[:0], name, s))
	}
	*edits = append(*edits, e)
}

// keep copies what was built on the scratch buffer.
func (b *builder) keep(built []byte) []byte {
	b.scratch = built
	return append(b.arena.take(len(built)), built...)
}
