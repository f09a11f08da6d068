package authority

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
	"github.com/loko-dns/loko/internal/testing/zonetest"
	"github.com/loko-dns/loko/keyspace"
)

func mustBuild(t testing.TB, tree keyspace.Tree) *Zone {
	t.Helper()
	z, err := Build(zonetest.Origin, tree)
	if err != nil {
		t.Fatal(err)
	}
	return z
}

// example returns the example zone with more records, signed unless d is empty.
func example(t testing.TB, more string, d zonetest.Denial) *Zone {
	t.Helper()
	records := zonetest.Parse(t, zonetest.Origin, zonetest.Example+more)
	if d != "" {
		records = zonetest.Sign(zonetest.Origin, records, d)
	}
	return mustBuild(t, zonetest.Tree(t, records))
}

func absolute(name string) string { return strings.TrimPrefix(name+"."+zonetest.Origin, "@.") }

// packQuery packs "NAME TYPE [OPTION]", where the option is do or noedns.
func packQuery(t testing.TB, query string) []byte {
	t.Helper()
	words := strings.Fields(query)
	m := new(dns.Msg).SetQuestion(absolute(words[0]), dns.StringToType[words[1]])
	m.Id = 1
	if !slices.Contains(words[2:], "noedns") {
		m.SetEdns0(4096, slices.Contains(words[2:], "do"))
	}
	packet, err := m.Pack()
	if err != nil {
		t.Fatal(err)
	}
	return packet
}

type server struct {
	query    wire.Query
	response wire.Response
	lookup   Lookup
	buf      [4096]byte
}

func (s *server) respond(z *Zone, packet []byte) []byte {
	s.query.Parse(packet)
	s.response.Start(&s.query, s.buf[:], false)
	s.lookup.Answer(z, &s.query, &s.response)
	return s.response.Finish()
}

func ask(t *testing.T, z *Zone, query string) *dns.Msg {
	t.Helper()
	m := new(dns.Msg)
	if err := m.Unpack(new(server).respond(z, packQuery(t, query))); err != nil {
		t.Fatalf("%s: %v", query, err)
	}
	return m
}

type lookupCase struct{ rule, query, want string }

func check(t *testing.T, z *Zone, cases []lookupCase) {
	t.Helper()
	for _, c := range cases {
		if got := zonetest.Describe(ask(t, z, c.query)); got != c.want {
			t.Errorf("%s: %s\n got %s\nwant %s", c.rule, c.query, got, c.want)
		}
	}
}

func TestLookupRules(t *testing.T) {
	const noData, noName = "NOERROR aa | | @/SOA |", "NXDOMAIN aa | | @/SOA |"
	const referral = "NOERROR | | sub/NS sub/NS | ns.sub/A ns/A"
	check(t, example(t, `
hidden.sub A 192.0.2.9
lower.sub NS ns
lower.sub DNAME deep
hidden.old A 192.0.2.9
*.self CNAME x.self
`, ""), []lookupCase{
		{"exact match", "www A", "NOERROR aa | www/A | |"},
		{"DO in an unsigned zone", "nowhere A do", noName},
		{"no such type", "www MX", noData},
		{"no such name", "x.www A", noName},
		{"empty non-terminal", "b.deep A", noData},
		{"ANY gives one set", "www ANY", "NOERROR aa | www/A | |"},
		{"ANY at an empty non-terminal", "deep ANY", noData},

		{"wildcard", "x.y.wild A", "NOERROR aa | x.y.wild/A | |"},
		{"wildcard without the type", "x.wild TXT", noData},
		{"wildcard by its own name", "*.wild A", "NOERROR aa | *.wild/A | |"},
		{"a name blocks the wildcard", "own.wild A", noData},
		{"an empty non-terminal blocks it", "x.empty.wild A", noName},
		{"nothing below a wildcard", "x.*.wild A", noName},
		{"a wildcard that is an empty non-terminal", "x.hollow A", noData},

		{"CNAME chain", "twice A", "NOERROR aa | twice/CNAME alias/CNAME www/A | |"},
		{"CNAME asked for", "twice CNAME", "NOERROR aa | twice/CNAME | |"},
		{"CNAME answers ANY", "twice ANY", "NOERROR aa | twice/CNAME | |"},
		{"CNAME out of the zone", "away A", "NOERROR aa | away/CNAME | |"},
		{"CNAME to no data", "alias MX", "NOERROR aa | alias/CNAME | @/SOA |"},
		{"CNAME to no name", "dangling A", "NXDOMAIN aa | dangling/CNAME | @/SOA |"},
		{"CNAME to a delegation", "into A", "NOERROR aa | into/CNAME | sub/NS sub/NS | ns.sub/A ns/A"},
		{"CNAME loop", "ping A", "NOERROR aa | ping/CNAME pong/CNAME | |"},
		{"wildcard CNAME", "x.alias A", "NOERROR aa | x.alias/CNAME www/A | |"},
		{"wildcard CNAME loop", "y.self A", "NOERROR aa | y.self/CNAME x.self/CNAME | |"},

		{"DNAME", "a.b.old A", "NOERROR aa | old/DNAME a.b.old/CNAME a.b.deep/A | |"},
		{"DNAME spares its owner", "old A", noData},
		{"DNAME hides what is below", "hidden.old A", "NXDOMAIN aa | old/DNAME hidden.old/CNAME | @/SOA |"},
		{"DNAME's CNAME asked for", "x.old CNAME", "NOERROR aa | old/DNAME x.old/CNAME | |"},
		{"DNAME used twice", "www.top.top A", "NOERROR aa | top/DNAME www.top.top/CNAME www.top/CNAME www/A | |"},
		{"DNAME gives the longest name", "123456789.long A", "NOERROR aa | long/DNAME 123456789.long/CNAME | |"},
		{"DNAME overflows", "1234567890.long A", "YXDOMAIN aa | long/DNAME | |"},

		{"delegation point", "sub NS", referral},
		{"glue is no answer", "ns.sub A", referral},
		{"a delegation hides what is below", "hidden.sub A", referral},
		{"the highest delegation wins", "x.lower.sub A", referral},
		{"sibling glue, and no DS without DO", "secure A", "NOERROR | | secure/NS | ns.sub/A"},
		{"DS at the parent", "secure DS", "NOERROR aa | secure/DS | |"},
		{"no DS at the parent", "sub DS", noData},
		{"DS below a delegation", "x.sub DS", referral},

		{"addresses of servers", "@ NS", "NOERROR aa | @/NS | | ns/A"},
		{"addresses once for each host", "@ MX", "NOERROR aa | @/MX @/MX | | mail/A mail/AAAA"},
		{"addresses from a wildcard", "_sip._udp SRV", "NOERROR aa | _sip._udp/SRV | | x.wild/A"},
		{"glue serves only NS", "backup MX", "NOERROR aa | backup/MX | |"},
	})
}

func TestNSEC(t *testing.T) {
	check(t, example(t, "", zonetest.NSEC), []lookupCase{
		{"without DO", "www A", "NOERROR aa | www/A | |"},
		{"signed answer and addresses", "@ NS do", "NOERROR aa | @/NS+ | | ns/A+"},
		{"no data", "www MX do", "NOERROR aa | | @/SOA+ www/NSEC+ |"},
		{"empty non-terminal", "deep A do", "NOERROR aa | | @/SOA+ dangling/NSEC+ |"},
		{"no name", "nowhere A do", "NXDOMAIN aa | | @/SOA+ mail/NSEC+ @/NSEC+ |"},
		{"one NSEC proves both", "x.www A do", "NXDOMAIN aa | | @/SOA+ www/NSEC+ |"},
		{"wildcard", "x.wild A do", "NOERROR aa | x.wild/A+ | own.wild/NSEC+ |"},
		{"wildcard no data", "x.wild MX do", "NOERROR aa | | @/SOA+ own.wild/NSEC+ *.wild/NSEC+ |"},
		{"wildcard in a chain", "x.alias A do", "NOERROR aa | x.alias/CNAME+ www/A+ | *.alias/NSEC+ |"},
		{"a synthesized CNAME is unsigned", "a.b.old A do", "NOERROR aa | old/DNAME+ a.b.old/CNAME a.b.deep/A+ | |"},
		{"secure referral", "x.secure A do", "NOERROR | | secure/NS secure/DS+ | ns.sub/A"},
		{"insecure referral", "x.sub A do", "NOERROR | | sub/NS sub/NS sub/NSEC+ | ns.sub/A ns/A+"},
		{"NSEC at a cut", "sub NSEC", "NOERROR | | sub/NS sub/NS | ns.sub/A ns/A"},
		{"NSEC beside a CNAME", "alias NSEC", "NOERROR aa | alias/NSEC | |"},
		{"RRSIG asked for", "www RRSIG", "NOERROR aa | www/RRSIG | |"},
	})
}

func TestNSEC3(t *testing.T) {
	cases := []struct {
		denial         zonetest.Denial
		query          string
		matches, cover string
	}{
		{zonetest.NSEC3, "www MX", "www", ""},
		{zonetest.NSEC3, "deep A", "deep", ""},
		{zonetest.NSEC3, "x.nowhere A", "@", "nowhere *"},
		{zonetest.NSEC3, "y.x.deep A", "deep", "x.deep *.deep"},
		{zonetest.NSEC3, "y.x.wild A", "", "x.wild"},
		{zonetest.NSEC3, "y.x.wild MX", "wild *.wild", "x.wild"},
		{zonetest.NSEC3, "x.sub A", "sub", ""},
		{zonetest.NSEC3, zonetest.Hash(zonetest.Origin) + " NSEC3", "@", zonetest.Hash(zonetest.Origin) + " *"},
		{zonetest.OptOut, "x.sub A", "@", "sub"},
		{zonetest.OptOut, "cut.under DS", "@", "under"},
		{zonetest.OptOut, "x.under A", "@", "under *"},
	}
	for _, c := range cases {
		var proof []*dns.NSEC3
		for _, rr := range ask(t, example(t, "", c.denial), c.query+" do").Ns {
			if n, ok := rr.(*dns.NSEC3); ok {
				proof = append(proof, n)
			}
		}
		needed := make(map[int]bool)
		need := func(names string, proves func(*dns.NSEC3, string) bool) {
			for name := range strings.FieldsSeq(names) {
				needed[slices.IndexFunc(proof, func(n *dns.NSEC3) bool { return proves(n, absolute(name)) })] = true
			}
		}
		need(c.matches, (*dns.NSEC3).Match)
		need(c.cover, func(n *dns.NSEC3, name string) bool { return n.Cover(name) && !n.Match(name) })
		if needed[-1] || len(needed) != len(proof) {
			t.Errorf("%s, %s: want just a match for %q and cover for %q, got %v", c.denial, c.query, c.matches, c.cover, proof)
		}
	}
}

func TestDenialLastsNoLongerThanANegativeAnswer(t *testing.T) {
	for _, soa := range []struct{ ttl, minimum uint32 }{{5, 30}, {30, 5}} {
		for _, denial := range []zonetest.Denial{zonetest.NSEC, zonetest.NSEC3, zonetest.OptOut} {
			records := zonetest.Parse(t, zonetest.Origin, zonetest.Example)
			records[0].Header().Ttl = soa.ttl
			records[0].(*dns.SOA).Minttl = soa.minimum
			z := mustBuild(t, zonetest.Tree(t, zonetest.Sign(zonetest.Origin, records, denial)))
			for _, query := range []string{"www MX", "x.nowhere A", "y.x.wild A", "x.sub A"} {
				proof := slices.DeleteFunc(ask(t, z, query+" do").Ns, func(rr dns.RR) bool {
					return rr.Header().Rrtype == dns.TypeNS
				})
				if len(proof) == 0 || slices.ContainsFunc(proof, func(rr dns.RR) bool { return rr.Header().Ttl != 5 }) {
					t.Errorf("%s, SOA %+v, %s: got %v, want a TTL of 5", denial, soa, query, proof)
				}
			}
		}
	}
}

func TestTruncation(t *testing.T) {
	var more strings.Builder
	for i := range 12 {
		fmt.Fprintf(&more, "big TXT %060d\nhuge TXT %0200d\n", i, i)
		fmt.Fprintf(&more, "inner NS ns%d.inner\nsibling NS ns%[1]d.inner\nns%[1]d.inner AAAA ::1\n", i)
	}
	z := example(t, more.String(), "")
	for _, c := range []struct {
		query          string
		truncated      bool
		answers, extra int
	}{
		{"big TXT noedns", true, 0, 0},
		{"big TXT", false, 12, 1},
		{"huge TXT", true, 0, 1},
		{"inner A noedns", true, 0, 9},
		{"inner A", false, 0, 13},
		{"sibling A noedns", false, 0, 9},
	} {
		if m := ask(t, z, c.query); m.Truncated != c.truncated || len(m.Answer) != c.answers || len(m.Extra) != c.extra {
			t.Errorf("%+v: got %s", c, zonetest.Describe(m))
		}
	}
}

func TestRecordDetails(t *testing.T) {
	z := example(t, "$GENERATE 0-30 c$ CNAME c${1}\n", zonetest.NSEC)
	if m := ask(t, z, "wWw A"); m.Question[0].Name != "wWw.example." || m.Answer[0].String() != "wWw.example.\t300\tIN\tA\t192.0.2.3" {
		t.Errorf("the query's case is lost:\n%v", m)
	}
	if m := ask(t, z, "nowhere A do"); m.Ns[0].Header().Ttl != 60 || m.Ns[1].Header().Ttl != 60 {
		t.Errorf("the negative TTL is not the SOA's minimum:\n%v", m)
	}
	if m := ask(t, z, "c0 A"); len(m.Answer) != maxAliases || m.Rcode != dns.RcodeSuccess {
		t.Errorf("a long chain gave %s", zonetest.Describe(m))
	}
	if m := ask(t, mustBuild(t, keyspace.Tree{}), "www A"); m.Rcode != dns.RcodeServerFailure {
		t.Errorf("a zone without an SOA gave %s", zonetest.Describe(m))
	}
}
