package aliasedit

import (
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/alias"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/draft"
)

const (
	// No resolver follows a chain of maxHops.
	maxHops = 32
	// Each hop of a chain takes a read of its own. After narrowHops, the whole zone is read.
	narrowHops = 4
	// maxSpans leaves room in a read for what signing asks for.
	maxSpans = 256
)

// A chain is the names that ALIAS and CNAME records lead through, within one zone.
type chain struct {
	names    []string
	hasAlias bool
	loops    bool
}

// follow returns as much of the chain as the tree shows, even with an error.
func (c *Change) follow(name string) (ch chain, _ error) {
	for name != "" && dns.IsSubDomain(c.origin, name) && len(ch.names) < maxHops {
		ch.loops = slices.Contains(ch.names, name)
		ch.names = append(ch.names, name)
		if ch.loops {
			break
		}
		key, err := rrset.Key(name, rrset.TypeALIAS)
		if err != nil {
			return ch, err
		}
		_, value, err := c.get(key)
		if err != nil {
			return ch, err
		}
		ch.hasAlias = ch.hasAlias || alias.Target(value) != ""
		if alias.Target(value) == "" {
			if _, value, err = c.get(alias.Sibling(key, dns.TypeCNAME)); err != nil {
				return ch, err
			}
		}
		name = alias.Target(value)
	}
	return ch, nil
}

// links returns the names that the edits point at others in the zone.
func (c *Change) links() (names []string) {
	for _, e := range c.Edits {
		if rrtype := alias.TypeOf(e.Key); rrtype != rrset.TypeALIAS && rrtype != dns.TypeCNAME {
			continue
		}
		if r, ok := alias.Parse(e.Key, e.Value); ok && dns.IsSubDomain(c.origin, r.Target) {
			names = append(names, r.Name)
		}
	}
	return names
}

// hasNoAlias reports whether the tree shows that there is none, before or after.
func (c *Change) hasNoAlias() bool {
	indexed, err := alias.Indexed(c.tree, false)
	return err == nil && len(indexed)+len(c.sites) == 0
}

// checkLoops leaves a primary's loop to the resolver, since refusing it would hold up the whole zone.
func (c *Change) checkLoops() error {
	if c.kind == Transferred || c.kind == Resolved || c.hasNoAlias() {
		return nil
	}
	for _, name := range c.links() {
		ch, err := c.follow(name)
		if err != nil {
			return err
		}
		if ch.loops && ch.hasAlias {
			return fmt.Errorf("%w: an ALIAS would lead round in a loop, %s: point one of them at a name with addresses",
				draft.ErrInvalid, strings.Join(ch.names, " to "))
		}
	}
	return nil
}

// Spans returns what to read after a tree has held too little for some edits. Another try may ask for more.
func Spans(origin string, tree keyspace.Tree, edits []keyspace.Edit) []keyspace.Span {
	c := &Change{Edits: edits, origin: origin, tree: tree}
	spans := []keyspace.Span{alias.IndexSpan()}
	indexed, _ := alias.Indexed(tree, false) // empty until it has been read
	isAlias := func(e keyspace.Edit) bool { return alias.TypeOf(e.Key) == rrset.TypeALIAS }
	for _, name := range c.links() {
		ch, _ := c.follow(name)
		for _, name := range ch.names {
			span, _ := rrset.NameSpan(name) // it came from a record
			spans = append(spans, span)
		}
		if len(ch.names) <= narrowHops && len(spans) <= maxSpans {
			continue
		}
		if len(indexed) > 0 || slices.ContainsFunc(edits, isAlias) {
			return append(dnssec.WholeSpans(), alias.IndexSpan())
		}
		break // No ALIAS is known of, so no chain may matter.
	}
	return spans
}
