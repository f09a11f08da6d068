package patch

import (
	"bytes"
	"slices"

	"github.com/loko-dns/loko/internal/dnsdata/alias"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/edit/base"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/dnssec"
)

// A Candidate is a file's RRsets, ready to compare with a base.
type Candidate struct {
	entries []keyspace.Entry
	shards  [base.Shards]base.Digest
	// derived has the keys of the addresses that the file has beside an ALIAS.
	derived map[string]bool
}

// NewCandidate digests a file, without the chains that signing makes or the addresses of an ALIAS.
func NewCandidate(zone *zonefile.Zone) *Candidate {
	entries := zone.Entries
	chain := slices.IndexFunc(entries, func(e keyspace.Entry) bool { return e.Key[0] != rrset.ClassData })
	if chain >= 0 {
		entries = entries[:chain] // data sorts first
	}
	derived := map[string]bool{}
	for i, e := range entries {
		if alias.TypeOf(e.Key) != rrset.TypeALIAS || alias.Target(e.Value) == "" {
			continue
		}
		for _, other := range slices.Backward(entries[:i]) {
			if !SameName(e.Key, other.Key) {
				break
			} else if alias.IsAddress(other.Key) {
				derived[string(other.Key)] = true
			}
		}
	}
	if len(derived) > 0 {
		entries = slices.DeleteFunc(slices.Clone(entries), func(e keyspace.Entry) bool { return derived[string(e.Key)] })
	}
	return &Candidate{entries, base.Digests(entries), derived}
}

// Entries returns the RRsets in key order. They may have signatures.
func (c *Candidate) Entries() []keyspace.Entry { return c.entries }

// Differing returns the shards of a base that the file would change.
func (c *Candidate) Differing(head *base.Head) (shards []base.Shard) {
	for n, digest := range c.shards {
		if digest != head.Shards[n] {
			shards = append(shards, base.Shard(n))
		}
	}
	return shards
}

// A Difference is an RRset that a file and a base do not have alike.
type Difference struct {
	// Entry is the file's, without signatures. Its value is empty if the file lacks it.
	keyspace.Entry
	Base base.Set
}

// CompareStored returns, in key order, where the file differs from some shards of a source's base.
// An RRset that was only seen counts as different, since this author may be able to do more.
func (c *Candidate) CompareStored(tree keyspace.Tree, source base.Source, shards []base.Shard) ([]Difference, error) {
	var wanted [base.Shards]bool
	var stored []base.Set
	for _, n := range shards {
		sets, err := source.Read(tree, n)
		if err != nil {
			return nil, err
		}
		wanted[n] = true
		stored = append(stored, sets...)
	}
	slices.SortFunc(stored, func(a, b base.Set) int { return bytes.Compare(a.Key, b.Key) })
	var entries []keyspace.Entry
	for _, e := range c.entries {
		if wanted[base.ShardOf(e.Key)] {
			entries = append(entries, e)
		}
	}
	return c.sparing(compare(entries, stored)), nil
}

// CompareZone is [Candidate.CompareStored] where a version of the zone is the base.
func (c *Candidate) CompareZone(tree keyspace.Tree) ([]Difference, error) {
	all, err := tree.Scan(DataSpan())
	if err != nil {
		return nil, err
	}
	var stored []base.Set
	for key, value := range all {
		if !alias.IsDerived(tree, key) {
			stored = append(stored, base.SetOf(key, value))
		}
	}
	return c.sparing(compare(c.entries, stored)), nil
}

// sparing leaves alone the addresses that both the file and the base have beside the
// same ALIAS. An earlier release stored those, and they are the user's.
func (c *Candidate) sparing(found []Difference) []Difference {
	if len(c.derived) == 0 {
		return found
	}
	differs := map[string]bool{}
	for _, d := range found {
		differs[string(d.Key)] = true
	}
	return slices.DeleteFunc(found, func(d Difference) bool {
		return c.derived[string(d.Key)] && !differs[string(alias.Sibling(d.Key, rrset.TypeALIAS))]
	})
}

// DataSpan returns the span of the RRsets that merge.
func DataSpan() keyspace.Span { return keyspace.Prefix([]byte{rrset.ClassData}) }

func compare(file []keyspace.Entry, stored []base.Set) (found []Difference) {
	for len(file)+len(stored) > 0 {
		order := len(stored) - len(file)
		if len(file) > 0 && len(stored) > 0 {
			order = bytes.Compare(file[0].Key, stored[0].Key)
		}
		var d Difference
		if order >= 0 {
			d.Key, d.Base = stored[0].Key, stored[0]
			stored = stored[1:]
		}
		if order <= 0 {
			d.Key, d.Value = file[0].Key, file[0].Value
			file = file[1:]
		}
		if order != 0 || d.Base.OnlySeen || !d.Base.Same(base.SetOf(d.Key, d.Value)) {
			d.Value = dnssec.Unsigned(d.Key, d.Value)
			found = append(found, d)
		}
	}
	return found
}

// Remember makes the patch bring its source's base up to a file, given where they differ.
func (p *Patch) Remember(differences []Difference) {
	p.Base = make([]keyspace.Entry, len(differences))
	for i, d := range differences {
		p.Base[i] = d.Entry
	}
}

// ExportOf returns what a source remembers of an export's comment, which may be zero.
func ExportOf(stamp zonefile.Stamp) base.Digest {
	if stamp == (zonefile.Stamp{}) {
		return base.Digest{}
	}
	return base.DigestOf([]byte(stamp.String()))
}
