// Package zonetest makes synthetic zones for tests, and describes responses.
package zonetest

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

// Origin is the origin of Example.
const Origin = "example."

// Example is a zone with something for every lookup rule.
var Example = `
@            SOA   ns admin 1 7200 900 86400 60
@            NS    ns
@            MX    10 mail
@            MX    20 MAIL
ns           A     192.0.2.1
mail         A     192.0.2.2
mail         AAAA  2001:db8::2
www          A     192.0.2.3
www          TXT   "text"
_sip._udp    SRV   0 0 5060 x.wild
backup       MX    10 ns.sub
a.b.deep     A     192.0.2.4
*.wild       A     192.0.2.5
own.wild     TXT   "own"
a.empty.wild A     192.0.2.6
a.*.hollow   A     192.0.2.7
*.alias      CNAME www
alias        CNAME WWW
twice        CNAME alias
away         CNAME www.example.net.
dangling     CNAME nowhere
into         CNAME x.sub
towild       CNAME x.wild
ping         CNAME pong
pong         CNAME ping
old          DNAME deep
top          DNAME @
long         DNAME ` + strings.Repeat(strings.Repeat("x", 60)+".", 4) + `
sub          NS    ns.sub
sub          NS    ns
ns.sub       A     192.0.2.8
secure       NS    ns.sub
secure       DS    1 13 2 ` + strings.Repeat("AB", 32) + `
cut.under    NS    ns.example.net.
`

// Parse reads records in zone file format, with a default TTL of 300.
func Parse(t testing.TB, origin, text string) []dns.RR {
	t.Helper()
	var records []dns.RR
	p := dns.NewZoneParser(strings.NewReader(text), origin, "")
	p.SetDefaultTTL(300)
	for rr, ok := p.Next(); ok; rr, ok = p.Next() {
		records = append(records, rr)
	}
	if err := p.Err(); err != nil {
		t.Fatal(err)
	}
	return records
}

// Edits returns the edits that put records in a keyspace, in key order.
func Edits(t testing.TB, records []dns.RR) []keyspace.Edit {
	t.Helper()
	var edits []keyspace.Edit
	for _, set := range group(records) {
		e, err := rrset.Encode(set)
		if err != nil {
			t.Fatal(err)
		}
		edits = append(edits, keyspace.Edit{Key: e.Key, Value: e.Value})
	}
	slices.SortFunc(edits, func(a, b keyspace.Edit) int { return slices.Compare(a.Key, b.Key) })
	return edits
}

// Tree returns a tree that holds records.
func Tree(t testing.TB, records []dns.RR) keyspace.Tree {
	t.Helper()
	tree, err := keyspace.Tree{}.Apply(Edits(t, records))
	if err != nil {
		t.Fatal(err)
	}
	return tree
}

type setKey struct {
	name   string
	rrtype uint16
}

func group(records []dns.RR) map[setKey][]dns.RR {
	sets := make(map[setKey][]dns.RR)
	for _, rr := range records {
		k := setKey{dns.CanonicalName(rr.Header().Name), rr.Header().Rrtype}
		if sig, ok := rr.(*dns.RRSIG); ok {
			k.rrtype = sig.TypeCovered
		}
		sets[k] = append(sets[k], rr)
	}
	return sets
}

// Describe sums up a response as "RCODE flags | answer | authority | additional".
// A record is its owner, without Origin, and its type; a signature is a "+".
func Describe(m *dns.Msg) string {
	s := dns.RcodeToString[m.Rcode]
	if m.Authoritative {
		s += " aa"
	}
	if m.Truncated {
		s += " tc"
	}
	for _, section := range [][]dns.RR{m.Answer, m.Ns, m.Extra} {
		s += " |"
		for i, rr := range section {
			switch h := rr.Header(); {
			case h.Rrtype == dns.TypeOPT:
			case h.Rrtype == dns.TypeRRSIG && i > 0:
				s += "+"
			default:
				owner := strings.TrimSuffix(strings.TrimSuffix(strings.ToLower(h.Name), Origin), ".")
				s += fmt.Sprintf(" %s/%s", cmp.Or(owner, "@"), dns.Type(h.Rrtype))
			}
		}
	}
	return s
}
