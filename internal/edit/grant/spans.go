package grant

import (
	"bytes"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

// Reach returns disjoint spans, in key order, outside which the rules allow no RRset.
func (rules Rules) Reach() (disjoint []keyspace.Span) {
	var spans []keyspace.Span
	for _, r := range rules {
		for _, p := range r.names {
			spans = append(spans, p.span())
		}
	}
	slices.SortFunc(spans, func(a, b keyspace.Span) int { return bytes.Compare(a.From, b.From) })
	for _, span := range spans {
		last := len(disjoint) - 1
		switch {
		case span.To == nil:
		case last < 0 || bytes.Compare(span.From, disjoint[last].To) > 0:
			disjoint = append(disjoint, span)
		case bytes.Compare(span.To, disjoint[last].To) > 0:
			disjoint[last].To = span.To
		}
	}
	return disjoint
}

// span returns the zero Span for a pattern that is too long to match any name.
func (p pattern) span() keyspace.Span {
	suffix, literal := p.suffix()
	name, _, err := dns.UnpackDomainName([]byte(strings.Join(suffix, "")+"\x00"), 0)
	if err != nil {
		return keyspace.Span{}
	}
	spanOf := rrset.SubtreeSpan
	if literal {
		spanOf = rrset.NameSpan
	}
	span, _ := spanOf(name) // valid, as it was unpacked
	return span
}
