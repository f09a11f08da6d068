package client

import (
	"bytes"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

// A Cover is an RRset that decides how DNS answers for a name, whatever is
// stored at the name itself.
type Cover struct {
	Kind CoverKind `json:"kind"`
	Name string    `json:"name"` // the RRset's owner
}

// A CoverKind says how a [Cover] works.
type CoverKind string

// The kinds of cover.
const (
	CoverDelegation CoverKind = "delegation"
	CoverDNAME      CoverKind = "dname"
	CoverWildcard   CoverKind = "wildcard"
)

// A step is one of the names from a zone's apex down to a name within it.
type step struct {
	name      string
	ns, dname []byte
	// wildcard spans the records at the "*" below it. It is absent at the last step.
	wildcard *keyspace.Span
	subtree  keyspace.Span
}

type descent []step

func descend(origin, name string) (d descent, err error) {
	for labels, last := dns.CountLabel(origin), dns.CountLabel(name); labels <= last; labels++ {
		start, _ := dns.PrevLabel(name, labels)
		s := step{name: dns.Fqdn(name[start:])}
		if s.subtree, err = rrset.SubtreeSpan(s.name); err != nil {
			return nil, err
		}
		s.ns, _ = rrset.Key(s.name, dns.TypeNS) // the name is valid
		s.dname, _ = rrset.Key(s.name, dns.TypeDNAME)
		if labels < last {
			span, _ := rrset.NameSpan(wildcardOf(s.name)) // and no longer than the next step's
			s.wildcard = &span
		}
		d = append(d, s)
	}
	return d, nil
}

func wildcardOf(name string) string {
	if name == "." {
		return "*."
	}
	return "*." + name
}

// spans returns what cover reads, besides the records at the last name.
// A span's neighbours show whether names exist.
func (d descent) spans() (spans []keyspace.Span) {
	spans = make([]keyspace.Span, 0, 4*len(d))
	for _, s := range d {
		if s.wildcard != nil { // the last step's records are all read anyway
			spans = append(spans, keyspace.Key(s.subtree.From), keyspace.Key(s.ns), keyspace.Key(s.dname), *s.wildcard)
		}
	}
	return spans
}

// cover follows RFC 1034 §4.3.2 as far as the first RRset that takes over.
func (d descent) cover(tree keyspace.Tree, rrtype uint16) (*Cover, error) {
	for i, s := range d {
		last := i == len(d)-1
		exists, err := holdsAny(tree, s.subtree)
		if err != nil || !exists && i == 0 {
			return nil, err
		}
		if !exists {
			if matched, err := holdsAny(tree, *d[i-1].wildcard); err != nil || !matched {
				return nil, err
			}
			return &Cover{CoverWildcard, wildcardOf(d[i-1].name)}, nil
		}
		// The proof was checked to hold both keys.
		_, delegated, _ := tree.Get(s.ns)
		_, redirected, _ := tree.Get(s.dname)
		switch {
		case delegated && i > 0 && (!last || rrtype != dns.TypeDS):
			return &Cover{CoverDelegation, s.name}, nil
		case redirected && !last:
			return &Cover{CoverDNAME, s.name}, nil
		}
	}
	return nil, nil
}

// holdsAny reports whether there is an entry in the span of a prefix.
func holdsAny(tree keyspace.Tree, prefix keyspace.Span) (bool, error) {
	next, ok, err := tree.From(prefix.From)
	return ok && bytes.HasPrefix(next.Key, prefix.From), err
}
