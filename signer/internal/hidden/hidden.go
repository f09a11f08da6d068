// Package hidden warns of records that a zone keeps but never answers with, since a
// delegation or a DNAME stands above them.
package hidden

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/report"
)

const (
	// maxCuts is how many new cuts are looked under, and maxNamed how many RRsets are named for each.
	maxCuts  = 256
	maxNamed = 5
)

// ByNewCuts warns of the zone's other RRsets that the delegations and DNAMEs which a
// result adds take out of DNS. It only advises, so a read that fails gives no warning.
func ByNewCuts(ctx context.Context, c *client.Client, r report.Result) (warnings []string) {
	cuts, spans := newCuts(r)
	if len(cuts) == 0 || r.Created {
		return nil
	}
	state, err := c.Read(ctx, r.Keyspace, keyspace.Level{Kind: keyspace.Linearizable}, spans...)
	if err != nil {
		return nil
	}
	written := map[string]bool{} // the author knows of these
	for _, e := range r.Diff.Edits {
		written[string(e.Key)] = true
	}
	for i, cut := range cuts {
		var lost []string
		entries, _ := state.Tree().Scan(spans[i]) // the read covered it
		for key := range entries {
			if name, rrtype, _ := rrset.ParseKey(key); !written[string(key)] && cut.takes(name, rrtype) {
				lost = append(lost, name+" "+rrset.Type(rrtype).String())
			}
		}
		if more := len(lost) - maxNamed; more > 0 {
			lost = append(lost[:maxNamed], fmt.Sprintf("and %d more", more))
		}
		if len(lost) > 0 {
			warnings = append(warnings, fmt.Sprintf("the new %s record on %s hides records, which are kept "+
				"but no longer answered: %s", rrset.Type(cut.rrtype), cut.name, strings.Join(lost, ", ")))
		}
	}
	return warnings
}

// A newCut is a cut, and the names that its records point at.
type newCut struct {
	cut
	targets []string
}

func newCuts(r report.Result) (cuts []newCut, spans []keyspace.Span) {
	for _, e := range r.Diff.Edits {
		if e.Delete || e.Key[0] != rrset.ClassData || len(cuts) == maxCuts {
			continue
		}
		if rrtype := dnssec.TypeOf(e.Key); rrtype != dns.TypeNS && rrtype != dns.TypeDNAME {
			continue
		}
		name, rrtype, _ := rrset.ParseKey(e.Key) // it is being stored
		if _, existed, _ := r.Diff.Before.Get(e.Key); existed || rrtype == dns.TypeNS && name == r.Name {
			continue
		}
		added := newCut{cut: cut{name: name, rrtype: rrtype}}
		records, _ := rrset.Decode(e.Key, e.Value)
		for _, rr := range records {
			added.targets = append(added.targets, dns.CanonicalName(dns.Field(rr, 1)))
		}
		span, _ := rrset.SubtreeSpan(name)
		cuts, spans = append(cuts, added), append(spans, span)
	}
	return cuts, spans
}

// takes reports whether the cut ends the answers for an RRset. Only its own servers' addresses are glue.
func (c newCut) takes(name string, rrtype uint16) bool {
	if c.rrtype == dns.TypeNS && (rrtype == dns.TypeA || rrtype == dns.TypeAAAA) {
		return !slices.Contains(c.targets, name)
	}
	return zonefile.Hides(c.rrtype, rrtype, name != c.name)
}
