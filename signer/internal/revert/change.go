package revert

import (
	"context"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/edit/grant"
	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

var (
	recordSpan = keyspace.Prefix([]byte{rrset.ClassData})
	plainSpan  = keyspace.Prefix(keyspace.PlainKey(""))
)

// A change is what one version did to the user's data.
type change struct {
	version     uint64
	differences []difference // in key order
	credits     author.Credits
	warnings    []string
}

// A difference is one RRset, its steering or a plain entry, before and after and without signatures.
type difference struct {
	key           []byte
	before, after keyspace.Edit
}

// needsKey reports whether going back is more than an editor's edit can say.
func (d difference) needsKey() bool {
	if plainSpan.Contains(d.key) {
		value, _ := keyspace.ParsePlain(d.before.Value) // an edit refuses one that is malformed
		return value.Large != nil
	}
	return rrset.SteeringSpan().Contains(d.key)
}

func describe(key []byte) string {
	if rrset.SteeringSpan().Contains(key) {
		return "the steering of " + edits.Describe(rrset.SteeredKey(key))
	}
	return edits.Describe(key)
}

// irreversible says why a version is not of a kind that can be reverted.
type irreversible struct{ error }

// readChange returns a version's change, verified.
func readChange(ctx context.Context, c *client.Client, t commit.Target, version uint64) (*change, error) {
	current, err := c.Read(ctx, t.ID, commit.Linearizable, keyspace.PolicySpan())
	if err != nil {
		return nil, err
	}
	if version == 0 || version > current.Version() {
		return nil, fmt.Errorf("%s has no version %d: its versions run from 1 to %d", t.Name, version, current.Version())
	}
	step, spans, err := readStep(ctx, c, t.ID, version)
	if err != nil {
		return nil, fmt.Errorf("read version %d of %s: %w", version, t.Name, err)
	}
	if !current.Private() && version > 1 {
		before, err := c.ReadAt(ctx, t.ID, version-1, keyspace.PolicySpan())
		if err != nil {
			return nil, err
		}
		if before.Private() {
			return nil, fmt.Errorf("%s was private at version %d and is public now, "+
				"so a revert would publish what it held: set access=private first", t.Name, version-1)
		}
	}
	made, err := changeOf(t.Name, step, spans)
	if err != nil {
		return nil, irreversible{err}
	}
	return made, made.hideDerived(ctx, c, t.ID)
}

// readStep returns a version and, if its change is too large to send, spans in which to compare its trees.
func readStep(ctx context.Context, c *client.Client, id keyspace.ID, version uint64) (
	step history.Step, spans []keyspace.Span, err error,
) {
	err = c.Walk(ctx, id, client.WalkOptions{Newest: version, After: version - 1},
		func(s client.Step) { step = history.Step(s) })
	switch {
	case err != nil || step.Change != nil:
		return step, nil, err
	case step.Head.Version != version:
		return step, nil, fmt.Errorf("%w: %s passed over it", client.ErrUnverified, c.URL())
	}
	spans = []keyspace.Span{{}}
	after, err := c.ReadAt(ctx, id, version, spans...)
	if err != nil || version == 1 {
		return history.Step{Head: step.Head, After: treeOf(after)}, spans, err
	}
	before, err := c.ReadAt(ctx, id, version-1, spans...)
	return history.Step{Head: step.Head, Before: treeOf(before), After: after.Tree()}, spans, err
}

func treeOf(s *keyspace.State) keyspace.Tree {
	if s == nil {
		return keyspace.Tree{}
	}
	return s.Tree()
}

func changeOf(name string, step history.Step, spans []keyspace.Span) (*change, error) {
	c := &change{version: step.Head.Version, credits: step.Credits()}
	signed := keyring.IsZone(name) && (isSigned(name, step.Before) || isSigned(name, step.After))
	settings := false
	for before, after := range step.Edits(spans) {
		key := after.Key
		isRRset := recordSpan.Contains(key) && keyring.IsZone(name)
		switch {
		case history.Same(before, after):
		case keyspace.PolicySpan().Contains(key), grant.AllSpan().Contains(key):
			settings = true
		case isRRset && dnssec.TypeOf(key) == dns.TypeSOA && (before.Delete || after.Delete):
			return nil, fmt.Errorf("version %d made or removed zone %s, so it cannot be reverted: "+
				"remove the zone, or roll it back", c.version, name)
		case isRRset && signed && dnssec.Owned(name, key):
		case isRRset, plainSpan.Contains(key), rrset.SteeringSpan().Contains(key):
			before.Value, after.Value = dnssec.Unsigned(key, before.Value), dnssec.Unsigned(key, after.Value)
			c.differences = append(c.differences, difference{key, before, after})
		}
	}
	const kept = "policy, editors, keys and signing are changed by their own commands"
	if len(c.differences) == 0 {
		return nil, fmt.Errorf("version %d of %s changed no records, steering or entries, "+
			"so there is nothing to revert: %s", c.version, name, kept)
	}
	if settings {
		c.warnings = append(c.warnings, fmt.Sprintf("version %d also changed settings, which stay: %s", c.version, kept))
	}
	for _, credit := range c.credits {
		warning := fmt.Sprintf("version %d came from %q: correct that file too. A merge keeps this revert, "+
			"but a plain apply would undo it", c.version, credit.Source)
		if credit.Source != "" && !slices.Contains(c.warnings, warning) {
			c.warnings = append(c.warnings, warning)
		}
	}
	return c, nil
}

// isSigned is false if a tree does not show the SOA, which every change to records does.
func isSigned(origin string, tree keyspace.Tree) bool {
	value, _, _ := tree.Get(zoneedit.SOASpan(origin).From)
	soa, _ := zoneedit.ParseSOA(value)
	return soa.Signed
}
