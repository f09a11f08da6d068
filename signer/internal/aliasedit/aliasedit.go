// Package aliasedit adds to a change of records what follows from ALIAS: it keeps or removes
// the derived addresses, keeps the index, and refuses loops. Package flatten finds the addresses.
package aliasedit

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/alias"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/report"
)

// A Kind says what some edits know of derived addresses.
type Kind int

const (
	// Typed edits know nothing of them.
	Typed Kind = iota
	// Replacing edits make a zone equal to a file, which has them only if it is an export or a transfer.
	Replacing
	// Transferred edits make a zone equal to its primary's, which may have them.
	Transferred
	// Restoring edits go back to a version or copy one, with the addresses that it had.
	Restoring
	// Resolved edits change only them.
	Resolved
)

func (k Kind) isWhole() bool { return k == Replacing || k == Transferred }

// A Change is some edits, and what ALIAS makes of them.
type Change struct {
	// Edits are in key order.
	Edits    []keyspace.Edit
	Warnings []string
	// Unresolved warns of new ALIAS records, and is for a zone that no signer resolves.
	Unresolved []string

	origin string
	tree   keyspace.Tree
	kind   Kind
	sites  []site
}

// A site is a name that has an ALIAS before or after the edits.
type site struct {
	key           []byte // of the ALIAS
	before, after []byte // its values; empty for none
	noted         bool   // in the index, before the edits
	// given are the addresses as the edits would leave them, and kept as they are to be.
	stored, given, kept addresses
}

// addresses has the values of a name's RRsets, in the order of [alias.AddressTypes].
type addresses [2][]byte

func (a addresses) exist() bool { return len(a[0])+len(a[1]) > 0 }

func (a addresses) same(b addresses) bool {
	for i, rrtype := range alias.AddressTypes {
		x, _ := rrset.Parse(rrtype, a[i])
		y, _ := rrset.Parse(rrtype, b[i])
		if !bytes.Equal(x.Records, y.Records) {
			return false
		}
	}
	return true
}

// had is false for the same type from an earlier release, if that stored addresses beside it.
func (s site) had() bool { return alias.Target(s.before) != "" && (s.noted || !s.stored.exist()) }
func (s site) has() bool { return alias.Target(s.after) != "" }

func (s site) edited() bool {
	return !bytes.Equal(dnssec.Unsigned(s.key, s.before), dnssec.Unsigned(s.key, s.after))
}

func (s site) signed() bool {
	set, _ := rrset.Parse(rrset.TypeALIAS, s.after)
	return len(set.Signatures) > 0
}

func (s site) name() string {
	name, _, _ := rrset.ParseKey(s.key) // it is an RRset's
	return name
}

// Complete takes edits in key order. The tree must hold all at each name whose addresses or ALIAS they change.
func Complete(origin string, tree keyspace.Tree, edits []keyspace.Edit, kind Kind) (*Change, error) {
	c := &Change{Edits: edits, origin: origin, tree: tree, kind: kind}
	if kind == Resolved {
		return c, nil
	}
	keys, err := c.affected()
	if err != nil {
		return nil, err
	}
	for _, key := range keys {
		s, err := c.read(key)
		if err != nil {
			return nil, err
		}
		if !s.had() && !s.has() || c.isEarlier(s) {
			continue
		}
		if s.kept, err = c.decide(s); err != nil {
			return nil, err
		}
		c.sites = append(c.sites, s)
	}
	c.Edits = c.replaceAddresses(edits, func(s site) (before, after addresses) { return s.stored, s.kept })
	c.warn()
	// What a partial tree cannot show yet, [Change.Notes] will.
	if err := c.checkLoops(); err != nil && !errors.Is(err, keyspace.ErrPruned) {
		return nil, err
	}
	return c, nil
}

// affected returns, in order, the keys of the ALIAS RRsets at whose names something may need doing.
func (c *Change) affected() ([][]byte, error) {
	found := map[string][]byte{}
	for _, e := range c.Edits {
		key := e.Key
		switch {
		case alias.TypeOf(key) == rrset.TypeALIAS:
			found[string(key)] = key
		case key[0] == rrset.ClassSteering && dnssec.TypeOf(key) == rrset.TypeALIAS && !e.Delete:
			return nil, errors.New("an ALIAS cannot be steered: steer the A and AAAA records at its name")
		case alias.IsAddress(key) && !c.kind.isWhole():
			key = alias.Sibling(key, rrset.TypeALIAS)
			if _, exists, err := c.tree.Get(key); err != nil {
				return nil, err
			} else if exists {
				found[string(key)] = key
			}
		}
	}
	if c.kind.isWhole() { // which also indexes those that an earlier release stored
		stored, err := c.tree.Scan(keyspace.Prefix([]byte{rrset.ClassData}))
		if err != nil {
			return nil, err
		}
		for key := range stored {
			if alias.TypeOf(key) == rrset.TypeALIAS {
				found[string(key)] = key
			}
		}
	}
	return slices.SortedFunc(maps.Values(found), bytes.Compare), nil
}

// get returns the value of a key before the edits and after them.
func (c *Change) get(key []byte) (before, after []byte, err error) {
	before, _, err = c.tree.Get(key)
	if at, edited := dnssec.FindEdit(c.Edits, key); edited {
		return before, c.Edits[at].Value, err
	}
	return before, before, err
}

func (c *Change) read(key []byte) (s site, err error) {
	s.key = key
	if s.before, s.after, err = c.get(key); err != nil {
		return s, err
	}
	for i, rrtype := range alias.AddressTypes {
		if s.stored[i], s.given[i], err = c.get(alias.Sibling(key, rrtype)); err != nil {
			return s, err
		}
	}
	if len(s.before) > 0 {
		s.noted, err = alias.IsNoted(c.tree, key)
	}
	for i, rrtype := range alias.AddressTypes {
		if _, edited := dnssec.FindEdit(c.Edits, alias.Sibling(key, rrtype)); c.kind == Typed && s.had() && !edited {
			s.given[i] = nil
		}
	}
	return s, err
}

// isEarlier reports whether an earlier release stored the record, in a way that stays and that no ALIAS could.
func (c *Change) isEarlier(s site) bool {
	return !s.noted && alias.Target(s.before) == alias.Target(s.after) &&
		(s.given.exist() || c.kind == Replacing && c.isPresigned(s))
}

// decide returns the addresses that a name is to have. Those that an ALIAS replaces stay until it is resolved.
func (c *Change) decide(s site) (addresses, error) {
	switch {
	case !s.has():
		return s.given, nil
	case c.kind == Restoring && !s.edited():
		return s.stored, nil
	case c.kind == Replacing && s.had() && s.stored.exist() && !c.isPresigned(s):
		return s.stored, nil
	case s.given.exist() && c.kind != Typed:
		return s.given, nil
	case s.given.exist():
		return addresses{}, fmt.Errorf("%w: %s has an ALIAS beside A or AAAA records: remove one or the other",
			draft.ErrInvalid, s.name())
	case c.kind == Transferred && c.isPresigned(s):
		return s.given, nil
	}
	return s.stored, nil
}

func (c *Change) isPresigned(s site) bool {
	keys, _ := dnssec.Note(c.tree) // the tree is whole
	return s.signed() && keys == nil
}

// replaceAddresses returns edits in which those of the sites' addresses lead from some values to others.
func (c *Change) replaceAddresses(edits []keyspace.Edit, values func(site) (before, after addresses)) []keyspace.Edit {
	if len(c.sites) == 0 {
		return edits
	}
	var replacements []keyspace.Edit
	replaced := map[string]bool{}
	for _, s := range c.sites {
		before, after := values(s)
		for i, rrtype := range alias.AddressTypes {
			key := alias.Sibling(s.key, rrtype)
			replaced[string(key)] = true
			if !bytes.Equal(before[i], after[i]) {
				e := keyspace.Edit{Key: key, Value: after[i], Delete: len(after[i]) == 0}
				replacements = append(replacements, e)
			}
		}
	}
	edits = slices.DeleteFunc(slices.Clone(edits), func(e keyspace.Edit) bool { return replaced[string(e.Key)] })
	edits = append(edits, replacements...)
	slices.SortFunc(edits, func(a, b keyspace.Edit) int { return bytes.Compare(a.Key, b.Key) })
	return edits
}

// Diff returns a diff of [Change.Edits] as the user sees it, in which derived addresses do not exist.
// Those that are signed elsewhere are a file's or a primary's, like any record.
func (c *Change) Diff(d report.Diff) (report.Diff, error) {
	if !d.Unsigned && slices.ContainsFunc(c.sites, site.signed) {
		return d, nil
	}
	var derived []keyspace.Edit
	for _, s := range c.sites {
		for i, rrtype := range alias.AddressTypes {
			if s.had() && len(s.stored[i]) > 0 {
				derived = append(derived, keyspace.Edit{Key: alias.Sibling(s.key, rrtype), Delete: true})
			}
		}
	}
	d.Edits = c.replaceAddresses(d.Edits, func(s site) (before, after addresses) {
		if !s.had() {
			before = s.stored
		}
		if !s.has() {
			after = s.kept
		}
		for i, rrtype := range alias.AddressTypes {
			if d.Unsigned {
				after[i] = dnssec.Unsigned(alias.Sibling(s.key, rrtype), after[i])
			}
		}
		return before, after
	})
	var err error
	if len(derived) > 0 {
		d.Before, err = d.Before.Apply(derived)
	}
	return d, err
}

// CheckUnsigned refuses an ALIAS in a zone that is signed elsewhere, unless that or a primary sends addresses.
func (c *Change) CheckUnsigned() error {
	for _, s := range c.sites {
		if s.has() && s.signed() && c.kind != Transferred && !s.given.exist() {
			return fmt.Errorf("%s has an ALIAS, whose addresses cannot be signed in a zone that is signed elsewhere: "+
				"sign the zone here, or give the name A and AAAA records", s.name())
		}
	}
	return nil
}

// supplied reports whether the zone's primary sends the addresses.
func (c *Change) supplied(s site) bool { return c.kind == Transferred && s.given.exist() }

func (c *Change) warn() {
	var added, unused, bare []string
	for _, s := range c.sites {
		if s.given.exist() && c.kind == Replacing && !s.given.same(s.kept) {
			unused = append(unused, s.name())
		}
		if s.had() || c.supplied(s) {
			continue
		}
		added = append(added, s.name())
		if cname, _, _ := c.tree.Get(alias.Sibling(s.key, dns.TypeCNAME)); len(cname) > 0 && !s.kept.exist() {
			bare = append(bare, s.name())
		}
	}
	c.Warnings = warnOf(unused, "the addresses at %s come from an ALIAS, so those in the file are not used")
	c.Warnings = append(c.Warnings, warnOf(bare, "%s was a CNAME, and has no addresses until its ALIAS "+
		"is resolved: for no gap, first replace the CNAME by A and AAAA records, and then those by the ALIAS")...)
	c.Unresolved = warnOf(added, "the ALIAS at %s needs a signer with --resolver (--signer-resolver under serve) "+
		"to publish its addresses: `loko status --check` says if none does")
}

func warnOf(names []string, format string) []string {
	if len(names) == 0 {
		return nil
	}
	which := names[0]
	if len(names) > 1 {
		which = fmt.Sprintf("%s, like %d more,", which, len(names)-1)
	}
	return []string{fmt.Sprintf(format, which)}
}

// Notes returns the edits of the index. With too little of the tree it fails, and [Spans] says what to read.
func (c *Change) Notes() (notes []keyspace.Edit, _ error) {
	if err := c.checkLoops(); err != nil {
		return nil, err
	}
	for _, s := range c.sites {
		if !c.kind.isWhole() && !s.edited() && s.noted {
			continue
		}
		note := alias.Note(s.key, s.after, c.supplied(s))
		stored, _, err := c.tree.Get(note.Key)
		if err != nil {
			return nil, err
		}
		if !bytes.Equal(stored, note.Value) {
			notes = append(notes, note)
		}
	}
	if !c.kind.isWhole() {
		return notes, nil
	}
	indexed, err := alias.Indexed(c.tree, false)
	for _, r := range indexed {
		// An earlier release deletes an ALIAS without its note.
		if before, after, _ := c.get(r.Key()); len(before)+len(after) == 0 {
			notes = append(notes, alias.Note(r.Key(), nil, false))
		}
	}
	return notes, err
}
