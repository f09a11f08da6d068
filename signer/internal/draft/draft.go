// Package draft holds a zone as a series of updates leaves it, before they are
// signed as one change.
package draft

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/keyspace"
)

// ErrInvalid means that a zone cannot hold the records that were put.
var ErrInvalid = errors.New("invalid records")

// Sets is the records at one name by type, without DNSSEC's signatures and
// proofs. The slices and records are shared: replace them, never change them.
type Sets map[uint16][]dns.RR

// Records returns them all, in no order.
func (s Sets) Records() []dns.RR { return slices.Concat(slices.Collect(maps.Values(s))...) }

// A Judge reads a draft and puts its change there. If it fails, it must have put
// nothing. It runs again, on a new draft, whenever the zone turns out to have
// moved on.
type Judge func(*Draft) error

// A Draft is a zone's tree with changes on top.
type Draft struct {
	origin string
	tree   keyspace.Tree
	names  map[string]*node
	edits  map[string]keyspace.Edit // by key; each differs from the tree
}

type node struct{ stored, now Sets }

// New starts a draft of the zone that a whole tree holds.
func New(origin string, tree keyspace.Tree) *Draft {
	return &Draft{origin, tree, make(map[string]*node), make(map[string]keyspace.Edit)}
}

// Origin returns the zone's name.
func (d *Draft) Origin() string { return d.origin }

// At returns the records at a canonical name, in a map that is the caller's.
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
	span, err := rrset.NameSpan(name)
	if err != nil {
		return nil, err
	}
	entries, err := d.tree.Scan(span)
	if err != nil {
		return nil, err
	}
	sets := make(Sets)
	for key, value := range entries {
		records, err := rrset.Decode(key, value)
		if err != nil {
			return nil, err
		}
		records = slices.DeleteFunc(records, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeRRSIG })
		sets[records[0].Header().Rrtype] = slices.Clip(records)
	}
	d.names[name] = &node{sets, sets}
	return d.names[name], nil
}

// Put replaces all the records at some canonical names, or changes nothing.
func (d *Draft) Put(names map[string]Sets) error {
	var changed []keyspace.Edit
	var restored [][]byte
	for name, sets := range names {
		n, err := d.node(name)
		if err != nil {
			return err
		}
		maps.DeleteFunc(sets, func(_ uint16, records []dns.RR) bool { return len(records) == 0 })
		if err := zonefile.CheckName(d.origin, name, sets.Records()); err != nil {
			return fmt.Errorf("%w: %w", ErrInvalid, err)
		}
		for _, rrtype := range differing(n.now, sets) {
			edit, err := encode(name, rrtype, sets[rrtype])
			if err != nil {
				return fmt.Errorf("%w: %w", ErrInvalid, err)
			}
			if same(sets[rrtype], n.stored[rrtype]) {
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
	}
	for _, edit := range changed {
		d.edits[string(edit.Key)] = edit
	}
	return nil
}

// Edits returns, in key order, an edit for each RRset that differs from the tree.
func (d *Draft) Edits() []keyspace.Edit {
	return slices.SortedFunc(maps.Values(d.edits), func(a, b keyspace.Edit) int { return bytes.Compare(a.Key, b.Key) })
}

func differing(before, after Sets) (types []uint16) {
	for rrtype, records := range after {
		if !same(records, before[rrtype]) {
			types = append(types, rrtype)
		}
	}
	for rrtype := range before {
		if after[rrtype] == nil {
			types = append(types, rrtype)
		}
	}
	return types
}

func same(a, b []dns.RR) bool {
	return len(a) == len(b) && (len(a) == 0 || a[0].Header().Ttl == b[0].Header().Ttl && SameData(a, b))
}

// SameData reports whether two RRsets hold the same records, whatever their TTLs.
func SameData(a, b []dns.RR) bool { return slices.Equal(a, b) || subset(a, b) && subset(b, a) }

func subset(a, b []dns.RR) bool {
	return !slices.ContainsFunc(a, func(rr dns.RR) bool { return Index(b, rr) < 0 })
}

// Index returns the place of a record among others, whatever its TTL, or -1.
func Index(records []dns.RR, rr dns.RR) int {
	return slices.IndexFunc(records, func(other dns.RR) bool { return dns.IsDuplicate(other, rr) })
}

func encode(name string, rrtype uint16, records []dns.RR) (keyspace.Edit, error) {
	if len(records) == 0 {
		key, err := rrset.Key(name, rrtype)
		return keyspace.Edit{Key: key, Delete: true}, err
	}
	entry, err := rrset.Encode(records)
	return keyspace.Edit{Key: entry.Key, Value: entry.Value}, err
}
