package frontend

import (
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/testing/zonetest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/dns/listen"
)

// [FuzzRespond] judges replies. This judges what is read from a query.
func FuzzQuery(f *testing.F) {
	rich := newQuery("WwW.example.", dns.TypeAAAA)
	rich.IsEdns0().SetDo()
	rich.IsEdns0().Option = []dns.EDNS0{
		&dns.EDNS0_SUBNET{Code: dns.EDNS0SUBNET, Family: 2, SourceNetmask: 56, Address: net.ParseIP("2001:db8::")},
		&dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: "0102030405060708"},
	}
	transfer := new(dns.Msg).SetIxfr("example.", 1, "ns.example.", "admin.example.").SetTsig("key.", dns.HmacSHA256, 300, 1)
	transfer.Compress = true
	for _, m := range []*dns.Msg{rich, transfer, newQuery(".", dns.TypeNS)} {
		f.Add(pack(f, m))
	}
	var q wire.Query
	f.Fuzz(func(t *testing.T, packet []byte) {
		var m dns.Msg
		if due := q.Parse(packet); m.Unpack(packet) != nil || !due {
			return
		}
		opt := m.IsEdns0()
		if q.Rcode != dns.RcodeSuccess {
			if m.Opcode != dns.OpcodeQuery || len(m.Question) != 1 {
				return
			}
			// We are the stricter, but not with a plain query as miekg/dns writes it.
			plain := new(dns.Msg).SetQuestion(m.Question[0].Name, m.Question[0].Qtype)
			if !q.Parse(pack(t, plain)) || q.Rcode != dns.RcodeSuccess {
				t.Fatalf("%v was refused", plain)
			}
			m, opt = *plain, nil
		}
		name, _, _ := dns.UnpackDomainName(q.Name, 0)
		want := m.Question[0]
		if want.Name = strings.ToLower(want.Name); want != (dns.Question{Name: name, Qtype: q.Type, Qclass: q.Class}) ||
			q.DNSSEC != (opt != nil && opt.Do()) || m.IsTsig() != nil && !q.TSIG {
			t.Fatalf("%v\nwas read as %+v", &m, q)
		}
		if opt != nil {
			checkOptions(t, &q, opt.Option)
		}
	})
}

func checkOptions(t *testing.T, q *wire.Query, options []dns.EDNS0) {
	subnets := 0
	for _, o := range options {
		if _, ok := q.Option(o.Option()); !ok {
			t.Fatalf("option %d was missed", o.Option())
		}
		if s, ok := o.(*dns.EDNS0_SUBNET); ok {
			if subnets++; subnets == 1 && (q.Subnet.Bits() != int(s.SourceNetmask) || !s.Address.Equal(q.Subnet.Addr().AsSlice())) {
				t.Fatalf("subnet %v was read as %v", s, q.Subnet)
			}
		}
	}
	if subnets == 0 && q.Subnet.IsValid() {
		t.Fatalf("subnet %v is left from another query", q.Subnet)
	}
}

func FuzzRule(f *testing.F) {
	for _, pattern := range []string{"*/MX", "_acme-challenge/TXT", "www.example.", "*.example.", "*.", "."} {
		f.Add(pattern, "_acme-challenge.WWW.example.", dns.TypeTXT)
	}
	f.Fuzz(func(t *testing.T, pattern, name string, rrtype uint16) {
		policy := keyspace.DefaultPolicy()
		if policy.Set("level:"+pattern, "local") != nil {
			return
		}
		r, compiled := policy.Rules()[0], compileRules(policy)[0]
		var q wire.Query
		if packet, err := newQuery(name, rrtype).Pack(); err != nil || !q.Parse(packet) || q.Rcode != dns.RcodeSuccess {
			return
		}
		// Both names go through the wire, which settles how escapes are spelled.
		labels := func(packed []byte) []string {
			text, _, _ := dns.UnpackDomainName(packed, 0)
			return dns.SplitDomainName(text)
		}
		base, below := strings.CutPrefix(r.Name, "*.")
		packed, _ := wireOrigin(dns.Fqdn(base))
		asked, ruled := labels(q.Name), labels(packed)
		var want bool
		switch extra := len(asked) - len(ruled); {
		case r.Name == "*":
			want = true
		case below:
			want = extra > 0 && slices.Equal(asked[extra:], ruled)
		default:
			want = extra >= 0 && slices.Equal(asked[:len(ruled)], ruled) && (extra == 0 || !dns.IsFqdn(r.Name))
		}
		if want = want && (r.Type == dns.TypeNone || r.Type == rrtype || rrtype == dns.TypeANY); compiled.matches(&q) != want {
			t.Fatalf("%+v against %q %d: want %v", r, name, rrtype, want)
		}
	})
}

// An owner may sign any entry, and a proxy must still write sound replies.
func FuzzZoneEntry(f *testing.F) {
	const origin = "example."
	const zone = "@ SOA ns admin 1 1 1 1 1\n@ NS ns\nns A 192.0.2.1\n@ MX 1 ns\n*.a CNAME ns\nb DNAME a\nc NS ns.c\n"
	edits := zonetest.Edits(f, zonetest.Sign(origin, zonetest.Parse(f, origin, zone), zonetest.OptOut))
	for _, e := range edits {
		f.Add(e.Key, e.Value)
		_, rrtype, _ := rrset.ParseKey(e.Key)
		if value, err := rrset.EncodeSteering(rrtype, []rrset.Candidate{{Weight: 1, Value: e.Value}}); err == nil {
			f.Add(rrset.SteeringKey(e.Key), value)
		}
	}
	fx, before := newFixture(f), sign(f, edits)
	r := fx.NewResponder()
	f.Fuzz(func(t *testing.T, key, value []byte) {
		_, after, err := before.Sign(signingKey, []keyspace.Edit{{Key: key, Value: value}}, keyspace.SignOptions{Time: before.Head().Time})
		if err != nil {
			return
		}
		fx.serveState(origin, before)
		fx.serveState(origin, after)
		name, rrtype, err := rrset.ParseKey(rrset.SteeredKey(key))
		if err != nil {
			name, rrtype = origin, dns.TypeMX
		}
		for _, name := range []string{name, "x." + name, origin, "x.a." + origin, "x.b." + origin, "x.c." + origin, "none." + origin} {
			packet, err := new(dns.Msg).SetQuestion(name, rrtype).SetEdns0(1232, true).Pack()
			if err != nil {
				continue
			}
			r.Begin()
			checkFraming(t, r.Respond(&listen.Query{Packet: packet}, nil))
		}
	})
}

// checkFraming reads a reply but for its RDATA, most of which is the owner's affair.
func checkFraming(t *testing.T, reply []byte) {
	if len(reply) < 12 || len(reply) > wire.MaxPayload {
		t.Fatalf("replied with %x", reply)
	}
	number := func(at int) int { return int(reply[at])<<8 | int(reply[at+1]) }
	at := 12
	for i := range number(4) + number(6) + number(8) + number(10) {
		_, end, err := dns.UnpackDomainName(reply, at)
		if err != nil {
			t.Fatalf("%v at byte %d of %x", err, at, reply)
		}
		if at = end + 4; i >= number(4) {
			at = end + 10 + number(end+8)
		}
	}
	if at != len(reply) {
		t.Fatalf("the records end at byte %d of %x", at, reply)
	}
}
