// Package patch holds an exact change to a zone: what a merge comes to, and what a plan file records.
package patch

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/alias"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/edit/base"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// A Patch changes some RRsets of a zone, provided that they are as it found them.
type Patch struct {
	Origin string
	// Keyspace is zero if the patch creates the zone.
	Keyspace keyspace.ID
	// Start, if it is set, turns DNSSEC signing on.
	Start *zoneedit.Algorithm
	Sets  []Set // in key order

	Source base.Source
	// Base has the file's RRsets that the source's base is to take up, in key order. One
	// with no value leaves it.
	Base []keyspace.Entry
	// Export, unless it is zero, is a comment that the source has then used.
	Export base.Digest
	// OnlyBy, if it is set, is the one author who may apply the patch: it removes records on the
	// word of a source that was not asked for by name.
	OnlyBy *author.Author
}

// A Set is the stored values of one RRset. An empty one stands for none.
type Set struct{ Key, Before, After []byte }

// SetsOf returns the RRsets that a diff changes.
func SetsOf(d report.Diff) []Set {
	sets := make([]Set, len(d.Edits))
	for i, e := range d.Edits {
		before, _, _ := d.Before.Get(e.Key) // read once already, to make the edit
		if d.Unsigned {
			before = dnssec.Unsigned(e.Key, before)
		}
		sets[i] = Set{e.Key, before, e.Value}
	}
	return sets
}

func (s Set) edit() keyspace.Edit {
	return keyspace.Edit{Key: s.Key, Value: s.After, Delete: len(s.After) == 0}
}

func (s Set) presigned() bool {
	before, _ := rrset.Parse(dnssec.TypeOf(s.Key), s.Before)
	after, _ := rrset.Parse(dnssec.TypeOf(s.Key), s.After)
	return len(before.Signatures)+len(after.Signatures) > 0 || s.Key[0] != rrset.ClassData
}

// NeedsOwner reports whether the patch does more than an [edit.Edit] can.
func (p *Patch) NeedsOwner() bool {
	return p.Keyspace == keyspace.ID{} || p.Start != nil || slices.ContainsFunc(p.Sets, Set.presigned)
}

// Records returns the edits to the zone's records.
func (p *Patch) Records() []keyspace.Edit {
	records := make([]keyspace.Edit, len(p.Sets))
	for i, s := range p.Sets {
		records[i] = s.edit()
	}
	return records
}

// Update returns the change to the base. Unless permit is nil, the RRsets that it refuses are only seen.
func (p *Patch) Update(by author.Author, permit func(key []byte) error) base.Update {
	u := base.Update{Source: p.Source, Author: by, Export: p.Export, Sets: make([]base.Set, len(p.Base))}
	for i, e := range p.Base {
		u.Sets[i] = base.SetOf(e.Key, e.Value)
		u.Sets[i].OnlySeen = permit != nil && permit(e.Key) != nil
	}
	return u
}

// Spans returns what must be read to check the patch and to change its records.
func (p *Patch) Spans() []keyspace.Span {
	keys := make([][]byte, len(p.Sets))
	for i, s := range p.Sets {
		keys[i] = s.Key
	}
	return Spans(p.Origin, keys)
}

// Spans returns what must be read to compare and change some RRsets.
func Spans(origin string, keys [][]byte) []keyspace.Span {
	if len(keys) > edits.MaxSpans {
		return append(dnssec.WholeSpans(), alias.IndexSpan())
	}
	return append(edits.Spans(origin, keys...), dnssec.NoteSpans()...)
}

// Unchanged fails with [edit.ErrPrecondition] unless each RRset is as the patch found it.
func (p *Patch) Unchanged(tree keyspace.Tree) error {
	for _, s := range p.Sets {
		now, _, err := alias.Get(tree, s.Key)
		if err != nil {
			return err
		}
		before := s.Before
		if !s.presigned() {
			now = edits.UserValue(s.Key, now)
			before = edits.UserValue(s.Key, before)
		}
		if !bytes.Equal(now, before) {
			return fmt.Errorf("%w: %s is no longer as it was", edit.ErrPrecondition, edits.Describe(s.Key))
		}
	}
	return nil
}

// Check is [Patch.Unchanged], and also fails if the patch would leave a zone that is not valid.
func (p *Patch) Check(tree keyspace.Tree) error {
	if err := p.Unchanged(tree); err != nil {
		return err
	}
	for sets := p.Sets; len(sets) > 0; {
		n := 1
		for n < len(sets) && SameName(sets[0].Key, sets[n].Key) {
			n++
		}
		if err := CheckName(p.Origin, tree, sets[:n]); err != nil {
			return fmt.Errorf("%w: %w", edit.ErrPrecondition, err)
		}
		sets = sets[n:]
	}
	return nil
}

// SameName reports whether the keys of two RRsets differ only in their types.
func SameName(a, b []byte) bool { return bytes.Equal(a[:len(a)-2], b[:len(b)-2]) }

// CheckName says why a zone cannot have some changes to the RRsets at one name.
func CheckName(origin string, tree keyspace.Tree, sets []Set) error {
	name, _, err := rrset.ParseKey(sets[0].Key)
	if err != nil || sets[0].Key[0] != rrset.ClassData {
		return err
	}
	before, err := draft.Read(tree, name)
	if err != nil {
		return err
	}
	now := maps.Clone(before)
	for _, s := range sets {
		if now[dnssec.TypeOf(s.Key)], err = Decode(s.Key, s.After); err != nil {
			return err
		}
	}
	if name == origin && len(now[dns.TypeNS]) == 0 {
		return fmt.Errorf("zone %s needs an NS record at its apex", origin)
	}
	return draft.CheckName(origin, name, before, now)
}

// Decode returns the records of a stored RRset, which may be empty.
func Decode(key, value []byte) ([]dns.RR, error) {
	if len(value) == 0 {
		return nil, nil
	}
	return rrset.Decode(key, value)
}

// Edit returns the patch as an edit with a condition on each RRset, if a draft has them as it found them.
func (p *Patch) Edit(d *draft.Draft, u base.Update) (edit.Edit, error) {
	e := edit.Edit{Ops: edit.Storing(p.Records()...)}
	if len(u.Sets) > 0 || u.Export != (base.Digest{}) {
		e.Ops = append(e.Ops, u.Ops()...)
	}
	for _, s := range p.Sets {
		c, err := edits.Unchanged(d, s.Key)
		if err != nil {
			return edit.Edit{}, err
		}
		e.Conditions = append(e.Conditions, c)
	}
	return e, p.Unchanged(d.Tree())
}
