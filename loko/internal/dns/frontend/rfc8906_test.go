package frontend

import (
	"cmp"
	"fmt"
	"net"
	"regexp"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/zonetest"
	"github.com/loko-dns/loko/loko/internal/dns/cookie"
)

// The tests of RFC 8906 §8, as arguments to dig after +nocookie +noad +norec. A
// result is "status flags | types answered | EDNS version, flags and options".
var rfc8906 = []struct{ section, dig, want string }{
	{"8.1.1", "+noedns soa", "NOERROR qr aa | SOA |"},
	{"8.1.2", "+noedns type1000", "NOERROR qr aa | |"},
	{"8.1.3.1", "+noedns +cd soa", "NOERROR qr aa cd | SOA |"},
	{"8.1.3.2", "+noedns +ad soa", "NOERROR qr aa | SOA |"},
	{"8.1.3.3", "+noedns +zflag soa", "NOERROR qr aa | SOA |"},
	{"8.1.3.4", "+noedns +rec soa", "NOERROR qr aa rd | SOA |"},
	{"8.1.4", "+noedns +opcode=15 +header-only", "opcode15 NOTIMP qr | |"},
	{"8.1.5", "+noedns +tcp soa", "NOERROR qr aa | SOA |"},
	{"8.2.1", "+edns=0 soa", "NOERROR qr aa | SOA | 0"},
	{"8.2.2", "+edns=1 +noednsneg soa", "BADVERS qr | | 0"},
	{"8.2.3", "+edns=0 +ednsopt=100 soa", "NOERROR qr aa | SOA | 0"},
	{"8.2.4", "+edns=0 +ednsflags=0x40 soa", "NOERROR qr aa | SOA | 0"},
	{"8.2.5", "+edns=1 +noednsneg +ednsflags=0x40 soa", "BADVERS qr | | 0"},
	{"8.2.6", "+edns=1 +noednsneg +ednsopt=100 soa", "BADVERS qr | | 0"},
	{"8.2.7", "+edns=0 +dnssec +bufsize=512 +ignore dnskey", "NOERROR qr aa tc | | 0 do"},
	{"8.2.8", "+edns=0 +dnssec soa", "NOERROR qr aa | SOA RRSIG | 0 do"},
	{"8.2.9", "+edns=1 +noednsneg +dnssec soa", "BADVERS qr | | 0 do"},
	{"8.2.10", "+edns=0 +cookie +nsid +expire +subnet=0.0.0.0/0 soa", "NOERROR qr aa | SOA | 0 CLIENT-SUBNET COOKIE NSID EXPIRE"},
}

// runRFC8906 takes a client that returns a result's words.
func runRFC8906(t *testing.T, client func(t *testing.T, addr string, args []string) string) {
	f := newFixtureWith(t, Protocol{Cookies: cookie.Random(), NSID: []byte("edge")})
	longKey := "@ DNSKEY 257 3 8 " + strings.Repeat("A", 700) + "\n"
	f.serve(zonetest.Origin, zonetest.Sign(zonetest.Origin, exampleRecords(t, longKey), zonetest.NSEC))
	for _, c := range rfc8906 {
		t.Run(c.section, func(t *testing.T) {
			if got := strings.Join(strings.Fields(client(t, f.addr, strings.Fields(c.dig))), " "); got != c.want {
				t.Errorf("%s: got %q, want %q", c.dig, got, c.want)
			}
		})
	}
}

var headerFlags = regexp.MustCompile(`;; flags:(.*?); QUERY`)

func TestRFC8906(t *testing.T) {
	runRFC8906(t, func(t *testing.T, addr string, args []string) (result string) {
		q, network := asDig(t, args)
		m := ask(t, dial(t, network, addr), q)
		if m.Opcode != dns.OpcodeQuery {
			result = fmt.Sprintf("opcode%d ", m.Opcode)
		}
		result += strings.Replace(dns.RcodeToString[m.Rcode], "BADSIG", "BADVERS", 1) + headerFlags.FindStringSubmatch(m.String())[1] + " |"
		for _, rr := range m.Answer {
			result += " " + dns.Type(rr.Header().Rrtype).String()
		}
		result += " |"
		if opt := m.IsEdns0(); opt != nil {
			result += fmt.Sprint(" ", opt.Version(), map[bool]string{true: " do"}[opt.Do()], map[bool]string{true: " MBZ"}[opt.Z() != 0])
			names := map[uint16]string{dns.EDNS0SUBNET: "CLIENT-SUBNET", dns.EDNS0COOKIE: "COOKIE", dns.EDNS0NSID: "NSID", dns.EDNS0EXPIRE: "EXPIRE"}
			for _, o := range opt.Option {
				result += " " + cmp.Or(names[o.Option()], fmt.Sprint("OPT=", o.Option()))
			}
		}
		return result
	})
}

// asDig builds the query that dig would send.
func asDig(t *testing.T, args []string) (q *dns.Msg, network string) {
	q, network = newQuery(zonetest.Origin, dns.TypeSOA), "udp"
	q.RecursionDesired = false
	opt := q.IsEdns0()
	for _, arg := range args {
		switch arg {
		case "soa", "+edns=0", "+noednsneg", "+ignore":
		case "type1000":
			q.Question[0].Qtype = 1000
		case "dnskey":
			q.Question[0].Qtype = dns.TypeDNSKEY
		case "+tcp":
			network = "tcp"
		case "+noedns":
			q.Extra = nil
		case "+cd":
			q.CheckingDisabled = true
		case "+ad":
			q.AuthenticatedData = true
		case "+zflag":
			q.Zero = true
		case "+rec":
			q.RecursionDesired = true
		case "+opcode=15":
			q.Opcode = 15
		case "+header-only":
			q.Question = nil
		case "+edns=1":
			opt.SetVersion(1)
		case "+ednsflags=0x40":
			opt.SetZ(0x40)
		case "+dnssec":
			opt.SetDo()
		case "+bufsize=512":
			opt.SetUDPSize(512)
		case "+ednsopt=100":
			with(q, &dns.EDNS0_LOCAL{Code: 100})
		case "+cookie":
			with(q, &dns.EDNS0_COOKIE{Cookie: clientCookie})
		case "+nsid":
			with(q, new(dns.EDNS0_NSID))
		case "+expire":
			with(q, &dns.EDNS0_EXPIRE{Empty: true})
		case "+subnet=0.0.0.0/0":
			with(q, &dns.EDNS0_SUBNET{Family: 1, Address: net.IPv4zero})
		default:
			t.Fatalf("unknown argument %s", arg)
		}
	}
	return q, network
}
