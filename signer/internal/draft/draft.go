// Package draft is the one way to change records. It holds a zone as a series of
// edits leaves it, before they are signed as one change.
package draft

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/alias"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/dnssec"
)

// ErrInvalid means that a zone cannot hold the records that were put.
var ErrInvalid = errors.New("invalid records")

// Sets is the records at one name by type, without DNSSEC's signatures and
// proofs, or the addresses that an ALIAS stands for. The slices and records are shared: replace them, never change them.
type Sets map[uint16][]dns.RR

// Records returns them all, in the order of their types.
func (s Sets) Records() (records []dns.RR) {
	for _, rrtype := range slices.Sorted(maps.Keys(s)) {
		records = append(records, s[rrtype]...)
	}
	return records
}

// CheckName is [zonefile.CheckName] for a change to a name. The rules for ALIAS do not
// bind one that stays as it is and broke them already, as an earlier release may have stored.
func CheckName(origin, name string, before, after Sets) error {
	stored := before[rrset.TypeALIAS]
	if len(stored) > 0 && SameData(stored, after[rrset.TypeALIAS]) &&
		zonefile.CheckName(origin, name, before.Records()) != nil {
		after = maps.Clone(after)
		after[rrset.TypeALIAS] = []dns.RR{&dns.RFC3597{Hdr: *stored[0].Header()}}
	}
	return zonefile.CheckName(origin, name, after.Records())
}

// An Update reads a draft and puts its change there. If it fails, it must have put
// nothing. It runs again, on a new draft, whenever the zone turns out to have
// moved on.
type Update func(*Draft) error

// A Draft is a zone's tree with changes on top.
type Draft struct {
	origin string
	tree   keyspace.Tree
	names  map[string]*node
	edits  map[string]keyspace.Edit // by key; each differs from the tree
	others map[string]keyspace.Edit // the same for entries that are not records
	// touched has the keys of the RRsets and plain entries changed since [Draft.Touched].
	touched [][]byte
}

type node struct{ stored, now Sets }

// New starts a draft of the zone in a tree, which must hold the names that are used.
func New(origin string, tree keyspace.Tree) *Draft {
	return &Draft{
		origin: origin, tree: tree,
		names: map[string]*node{}, edits: map[string]keyspace.Edit{}, others: map[string]keyspace.Edit{},
	}
}

// Origin returns the zone's name.
func (d *Draft) Origin() string { return d.origin }

// Tree returns what the draft started from.
func (d *Draft) Tree() keyspace.Tree { return d.tree }

// Records returns the records at a canonical name, in a map that is the caller's.
func (d *Draft) Records(name string) (Sets, error) {
	n, err := d.node(name)
	if err != nil {
		return nil, err
	}
	return maps.Clone(n.now), nil
}

// At is [Draft.Records] with the serial that the change will have.
func (d *Draft) At(name string) (Sets, error) {
	n, err := d.node(name)
	if err != nil {
		return nil, err
	}
	sets := maps.Clone(n.now)
	// Once anything has changed, a prerequisite on the old serial must fail.
	if soa := sets[dns.TypeSOA]; len(d.edits) > 0 && len(soa) == 1 && serialOf(soa) == serialOf(n.stored[dns.TypeSOA]) {
		next := dns.Copy(soa[0]).(*dns.SOA)
		next.Serial = serial.Next(next.Serial)
		sets[dns.TypeSOA] = []dns.RR{next}
	}
	return sets, nil
}

func serialOf(soa []dns.RR) uint32 { return soa[0].(*dns.SOA).Serial }

func (d *Draft) node(name string) (*node, error) {
	if n := d.names[name]; n != nil {
		return n, nil
	}
	sets, err := Read(d.tree, name)
	if err != nil {
		return nil, err
	}
	d.names[name] = &node{sets, sets}
	return d.names[name], nil
}

// Read returns the records that a tree has at a name. They are the caller's to change.
func Read(tree keyspace.Tree, name string) (Sets, error) {
	span, err := rrset.NameSpan(name)
	if err != nil {
		return nil, err
	}
	entries, err := tree.Scan(span)
	if err != nil {
		return nil, err
	}
	sets := make(Sets)
	for key, value := range entries {
		if alias.IsDerived(tree, key) {
			continue
		}
		records, err := rrset.Decode(key, value)
		if err != nil {
			return nil, err
		}
		records = slices.DeleteFunc(records, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeRRSIG })
		sets[dnssec.TypeOf(key)] = slices.Clip(records)
	}
	return sets, nil
}

// Put replaces all the records at some canonical names, or changes nothing. It
// compares records as RFC 2136 does.
func (d *Draft) Put(names map[string]Sets) error {
	err := d.put(names, same)
	if err != nil && !errors.Is(err, keyspace.ErrPruned) {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return err
}

// Rewrite is [Draft.Put] with records compared by their bytes, so that a change of
// spelling counts.
func (d *Draft) Rewrite(names map[string]Sets) error {
	if apex := names[d.origin]; len(apex[dns.TypeSOA]) > 0 && len(apex[dns.TypeNS]) == 0 {
		return fmt.Errorf("zone %s needs an NS record at its apex: add the new one before deleting the last", d.origin)
	}
	return d.put(names, identical)
}

func (d *Draft) put(names map[string]Sets, equal equality) error {
	var changed []keyspace.Edit
	var restored [][]byte
	for _, name := range slices.Sorted(maps.Keys(names)) {
		n, err := d.node(name)
		if err != nil {
			return err
		}
		edits, err := d.changes(name, n.now, names[name], equal)
		if err != nil {
			return err
		}
		for _, edit := range edits {
			if rrtype := dnssec.TypeOf(edit.Key); equal(names[name][rrtype], n.stored[rrtype]) {
				restored = append(restored, edit.Key)
			} else {
				changed = append(changed, edit)
			}
		}
	}
	for name, sets := range names {
		d.names[name].now = sets
	}
	for _, key := range restored {
		delete(d.edits, string(key))
		d.touched = append(d.touched, key)
	}
	for _, edit := range changed {
		d.edits[string(edit.Key)] = edit
		d.touched = append(d.touched, edit.Key)
	}
	return nil
}

// An equality reports whether two RRsets count as the same.
type equality func(a, b []dns.RR) bool

// changes returns the edits that take a name from before to after, if it can hold
// those records. It drops the empty RRsets from after.
func (d *Draft) changes(name string, before, after Sets, equal equality) (edits []keyspace.Edit, err error) {
	maps.DeleteFunc(after, func(_ uint16, records []dns.RR) bool { return len(records) == 0 })
	if err := CheckName(d.origin, name, before, after); err != nil {
		return nil, err
	}
	types := slices.AppendSeq(slices.Collect(maps.Keys(before)), maps.Keys(after))
	slices.Sort(types)
	for _, rrtype := range slices.Compact(types) {
		if equal(after[rrtype], before[rrtype]) {
			continue
		}
		edit, err := encode(name, rrtype, after[rrtype])
		if err == nil {
			err = d.checkAdded(edit)
		}
		if err != nil {
			return nil, err
		}
		edits = append(edits, edit)
	}
	return edits, nil
}

func (d *Draft) checkAdded(e keyspace.Edit) error {
	stored, _, err := d.tree.Get(e.Key)
	if err != nil {
		return err
	}
	return zonefile.CheckAdded(e.Key, stored, e.Value)
}

// Edits returns, in key order, an edit for each RRset that differs from the tree.
func (d *Draft) Edits() []keyspace.Edit { return inKeyOrder(d.edits) }

func inKeyOrder(edits map[string]keyspace.Edit) []keyspace.Edit {
	return slices.SortedFunc(maps.Values(edits), func(a, b keyspace.Edit) int { return bytes.Compare(a.Key, b.Key) })
}

// Touched returns the keys of the RRsets and plain entries that have changed since it was last called.
func (d *Draft) Touched() (keys [][]byte) {
	keys, d.touched = d.touched, nil
	return keys
}

func same(a, b []dns.RR) bool {
	return len(a) == len(b) && (len(a) == 0 || a[0].Header().Ttl == b[0].Header().Ttl && SameData(a, b))
}

// identical reports whether two RRsets would be stored as the same bytes.
func identical(a, b []dns.RR) bool {
	if slices.Equal(a, b) {
		return true
	}
	first, errA := rrset.Encode(a)
	second, errB := rrset.Encode(b)
	return errA == nil && errB == nil && bytes.Equal(first.Key, second.Key) && bytes.Equal(first.Value, second.Value)
}

// SameData reports whether two RRsets hold the same records, whatever their TTLs.
func SameData(a, b []dns.RR) bool { return slices.Equal(a, b) || subset(a, b) && subset(b, a) }

func subset(a, b []dns.RR) bool {
	return !slices.ContainsFunc(a, func(rr dns.RR) bool { return Index(b, rr) < 0 })
}

// Index returns the place of a record among others, whatever its TTL, or -1.
func Index(records []dns.RR, rr dns.RR) int {
	return slices.IndexFunc(records, func(other dns.RR) bool { return rrset.Same(other, rr) })
}

func encode(name string, rrtype uint16, records []dns.RR) (keyspace.Edit, error) {
	if len(records) == 0 {
		key, err := rrset.Key(name, rrtype)
		return keyspace.Edit{Key: key, Delete: true}, err
	}
	entry, err := rrset.Encode(records)
	return keyspace.Edit{Key: entry.Key, Value: entry.Value}, err
}
