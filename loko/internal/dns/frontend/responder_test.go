package frontend

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
	"github.com/loko-dns/loko/internal/testing/zonetest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/dns/listen"
)

const www = "www.example."

func exampleRecords(t testing.TB, more string) []dns.RR {
	return zonetest.Parse(t, zonetest.Origin, zonetest.Example+more)
}

func TestMessageRules(t *testing.T) {
	f := newFixture(t)
	f.serve(zonetest.Origin, exampleRecords(t, ""))
	udp, tcp := dial(t, "udp", f.addr), dial(t, "tcp", f.addr)
	for _, c := range []struct {
		rule string
		edit func(*dns.Msg)
		want string
	}{
		{"no EDNS", func(m *dns.Msg) { m.Extra = nil }, "NOERROR aa | www/A | |"},
		{"unknown option", func(m *dns.Msg) { m.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_LOCAL{Code: 65001}} }, "NOERROR aa | www/A | | edns"},
		{"tiny payload", func(m *dns.Msg) { m.IsEdns0().SetUDPSize(1) }, "NOERROR aa | www/A | | edns"},
		{"EDNS version 1", func(m *dns.Msg) { m.IsEdns0().SetVersion(1) }, dns.RcodeToString[dns.RcodeBadVers] + " | | | edns"},
		{"two OPTs", func(m *dns.Msg) { m.SetEdns0(512, false) }, "FORMERR | | | edns"},
		{"OPT with a name", func(m *dns.Msg) { m.IsEdns0().Hdr.Name = www }, "FORMERR | | | edns"},
		{"OPT as an answer", func(m *dns.Msg) { m.Answer, m.Extra = m.Extra, nil }, "FORMERR | | |"},
		{"no question", func(m *dns.Msg) { m.Question = nil }, "FORMERR | | | edns"},
		{"two questions", func(m *dns.Msg) { m.Question = append(m.Question, m.Question[0]) }, "FORMERR | | |"},
		{"UPDATE", func(m *dns.Msg) { m.Opcode = dns.OpcodeUpdate }, "NOTIMP | | | edns"},
		{"MAILB", func(m *dns.Msg) { m.Question[0].Qtype = dns.TypeMAILB }, "NOTIMP | | | edns 21"},
		{"AXFR", func(m *dns.Msg) { m.Question[0].Qtype = dns.TypeAXFR }, "REFUSED | | | edns 18"},
		{"class CH", func(m *dns.Msg) { m.Question[0].Qclass = dns.ClassCHAOS }, "REFUSED | | | edns 21"},
		{"another zone", func(m *dns.Msg) { m.Question[0].Name = `www\007example.` }, "REFUSED | | | edns 20"},
		{"TSIG before OPT", func(m *dns.Msg) { m.SetTsig("key.", dns.HmacSHA256, 300, 1); slices.Reverse(m.Extra) }, "FORMERR | | | edns"},
	} {
		for _, conn := range []*dns.Conn{udp, tcp} {
			q := newQuery(www, dns.TypeA)
			c.edit(q)
			if _, err := conn.Write(pack(t, q)); err != nil {
				t.Fatal(err)
			}
			if m := receive(t, conn); describe(m) != c.want || m.Id != q.Id || m.Opcode != q.Opcode {
				t.Errorf("%s: got %s, want %s", c.rule, describe(m), c.want)
			}
		}
	}
	if c := f.Counters(); c["dns_queries"] != 30 || c["dns_noerror"] != 6 || c["dns_refused"] != 6 {
		t.Errorf("counters: %v", c)
	}
}

func TestDamagedQueries(t *testing.T) {
	r := newFixture(t).NewResponder()
	good := pack(t, newQuery(www, dns.TypeA))
	for n := range good {
		want := dns.RcodeFormatError
		reply := r.Respond(&listen.Query{Packet: good[:n]}, nil)
		if m := new(dns.Msg); n < 12 && len(reply) > 0 || n >= 12 && (m.Unpack(reply) != nil || m.Rcode != want) {
			t.Errorf("the first %d bytes gave %x", n, reply)
		}
	}
	for name, packet := range map[string][]byte{
		"trailing byte":   append(slices.Clone(good), 0),
		"pointer loop":    append(slices.Clone(good[:12]), 0xc0, 12, 0, 1, 0, 1),
		"overlong option": append(slices.Clone(good[:len(good)-1]), 4, 0, 10, 0, 1),
	} {
		if m := new(dns.Msg); m.Unpack(r.Respond(&listen.Query{Packet: packet}, nil)) != nil || m.Rcode != dns.RcodeFormatError {
			t.Errorf("%s gave %v", name, m)
		}
	}
}

func TestLargeAnswerOverTCP(t *testing.T) {
	f := newFixture(t)
	f.serve(zonetest.Origin, exampleRecords(t, "$GENERATE 1-2000 big MX $ mx$\nmx1 A 192.0.2.1\n"))
	q := newQuery("big.example.", dns.TypeMX)
	if m := ask(t, dial(t, "udp", f.addr), q); !m.Truncated {
		t.Errorf("UDP gave %s", describe(m))
	}
	m := ask(t, dial(t, "tcp", f.addr), q)
	if m.Truncated || len(m.Answer) != 2000 || m.Answer[1999].(*dns.MX).Mx != "mx2000.example." || len(m.Extra) != 2 {
		t.Errorf("TCP gave %d records and %v", len(m.Answer), m.Extra)
	}
}

func TestZoneChoice(t *testing.T) {
	f := newFixture(t)
	conn := dial(t, "udp", f.addr)
	expect := func(name string, rrtype uint16, want string) {
		t.Helper()
		if got := zonetest.Describe(ask(t, conn, newQuery(name, rrtype))); got != want {
			t.Errorf("%s %s: got %s, want %s", name, dns.Type(rrtype), got, want)
		}
	}
	const child = "secure.example."
	f.serve("Secure.Example.", zonetest.Parse(t, child, "@ SOA ns admin 1 1 1 1 1\n"))
	expect(child, dns.TypeDS, "NOERROR aa | | secure/SOA |")
	f.serve(zonetest.Origin, exampleRecords(t, ""))
	expect(child, dns.TypeDS, "NOERROR aa | secure/DS | |")
	expect(child, dns.TypeSOA, "NOERROR aa | secure/SOA | |")
	expect("x."+child, dns.TypeDS, "NXDOMAIN aa | | secure/SOA |")
	f.Unbind(child)
	expect(child, dns.TypeSOA, "NOERROR | | secure/NS | ns.sub/A")
	f.Unbind(zonetest.Origin)
	expect(child, dns.TypeSOA, "REFUSED | | |")
}

func TestBindingWhileServing(t *testing.T) {
	f := newFixture(t)
	f.serve(zonetest.Origin, exampleRecords(t, ""))
	const zones = 20_000
	done := make(chan struct{})
	go func() {
		defer close(done)
		for i := range zones {
			f.Bind(fmt.Sprintf("z%d.", i), keyspace.ID{byte(i), byte(i >> 8)})
			if i%2 == 1 {
				f.Unbind(fmt.Sprintf("z%d.", i-1))
			}
		}
	}()
	conn := dial(t, "udp", f.addr)
	for range 500 {
		if m := ask(t, conn, newQuery(www, dns.TypeA)); len(m.Answer) != 1 {
			t.Errorf("got %s", describe(m))
		}
	}
	<-done
	for i := range zones {
		origin, _ := wireOrigin(fmt.Sprintf("z%d.", i))
		if bound := f.public.closest(origin) != nil; bound != (i%2 == 1) {
			t.Fatalf("zone %d is bound: %t", i, bound)
		}
	}
	if len(f.replicas) != 1+zones/2 {
		t.Errorf("%d keyspaces are remembered", len(f.replicas))
	}
}

// everyKind serves the example zone under three origins, unsigned and with each
// kind of chain, and returns queries that reach every lookup rule.
func everyKind(f *fixture) (packets [][]byte, served map[string]bool) {
	served = make(map[string]bool)
	for origin, denial := range map[string]zonetest.Denial{"plain.": "", "nsec.": zonetest.NSEC, "hashed.": zonetest.OptOut} {
		records := zonetest.Parse(f.t, origin, zonetest.Example+"$GENERATE 1-99 big TXT record$\n")
		for _, rr := range records[:len(records)-98] {
			for _, name := range []string{rr.Header().Name, "a-long-label." + rr.Header().Name} {
				for _, rrtype := range []uint16{rr.Header().Rrtype, dns.TypeAAAA} {
					packets = append(packets, pack(f.t, new(dns.Msg).SetQuestion(name, rrtype).SetEdns0(1000, true)))
				}
			}
		}
		if denial != "" {
			records = zonetest.Sign(origin, records, denial)
		}
		f.serve(origin, records)
		for _, rr := range records {
			served[content(rr)] = true
		}
	}
	return append(packets, pack(f.t, newQuery("refused.", dns.TypeA))), served
}

// content is a record without what wildcards and negative answers change.
func content(rr dns.RR) string {
	return strings.ToLower(dns.Type(rr.Header().Rrtype).String() + strings.TrimPrefix(rr.String(), rr.Header().String()))
}

func TestHotPathDoesNotAllocate(t *testing.T) {
	f := newFixture(t)
	packets, _ := everyKind(f)
	for i, policy := range []string{"replicas=demand", "level=linearizable"} {
		origin := fmt.Sprintf("z%d.", i)
		f.Bind(origin, keyspace.ID{byte(i)})
		f.Publish(keyspace.ID{byte(i)}, Copy{State: newState(t, zonetest.Parse(t, origin, zonetest.Example), policy), Subscribed: true})
	}
	packets = append(packets, pack(t, newQuery("www.z0.", dns.TypeA)),
		pack(t, with(newQuery("z0.", dns.TypeSOA), &dns.EDNS0_EXPIRE{Empty: true})))
	r, q, out := f.NewResponder(), new(listen.Query), make([]byte, 0, 4096)
	answerAll := func() {
		r.Begin()
		for _, q.Packet = range packets {
			if len(r.Respond(q, out)) == 0 {
				t.Fatal("no reply")
			}
		}
	}
	if n := testing.AllocsPerRun(10, answerAll); n != 0 {
		t.Errorf("%v allocations for %d queries", n, len(packets))
	}
	f.now.Store(f.lease.Load())
	f.isolation.noteFailure(f)
	packets = append(packets, pack(t, newQuery("www.z1.", dns.TypeA)))
	if n := testing.AllocsPerRun(10, answerAll); n != 0 || f.Counters()["dns_stale"] == 0 {
		t.Errorf("%v allocations for stale answers; counters %v", n, f.Counters())
	}
}

// FuzzRespond holds our reading of a query, and our bytes, against miekg/dns.
func FuzzRespond(f *testing.F) {
	fx := newFixture(f)
	packets, served := everyKind(fx)
	for i, packet := range packets {
		f.Add(packet, i%5 == 0)
	}
	r := fx.NewResponder()
	f.Fuzz(func(t *testing.T, packet []byte, stream bool) {
		r.Begin()
		reply := r.Respond(&listen.Query{Packet: packet, Stream: stream}, nil)
		if due := len(packet) >= 12 && packet[2]&0x80 == 0; due != (len(reply) > 0) {
			t.Fatalf("replied with %x", reply)
		} else if !due {
			return
		}
		var q, m dns.Msg
		if err := m.Unpack(reply); err != nil {
			t.Fatalf("%v in %x", err, reply)
		}
		m.Compress = true
		// Unlike miekg/dns, we never point into data that may not be compressed.
		opaque := slices.ContainsFunc(m.Answer, func(rr dns.RR) bool {
			return rr.Header().Rrtype == dns.TypeSRV || rr.Header().Rrtype == dns.TypeDNAME
		})
		if again := pack(t, &m); len(again) < len(reply) && !opaque || string(again[:12]) != string(reply[:12]) {
			t.Errorf("miekg/dns packs\n%x as\n%x", reply, again)
		}
		for _, rr := range slices.Concat(m.Answer, m.Ns, m.Extra) {
			if rrtype := rr.Header().Rrtype; rrtype != dns.TypeOPT && rrtype != dns.TypeCNAME && !served[content(rr)] {
				t.Errorf("%v is in no zone", rr)
			}
		}
		if q.Unpack(packet) == nil && m.Rcode != dns.RcodeFormatError && m.Rcode != dns.RcodeNotImplemented {
			checkEcho(t, &q, &m, len(reply), stream)
		}
	})
}

func checkEcho(t *testing.T, q, m *dns.Msg, size int, stream bool) {
	asked, answered := q.IsEdns0(), m.IsEdns0()
	if m.Id != q.Id || m.RecursionDesired != q.RecursionDesired || !slices.Equal(m.Question, q.Question) ||
		(asked == nil) != (answered == nil) || asked != nil && asked.Do() != answered.Do() {
		t.Errorf("query\n%v\nreply\n%v", q, m)
	}
	limit := dns.MinMsgSize
	if asked != nil {
		limit = min(max(limit, int(asked.UDPSize())), wire.MaxPayload)
	}
	if !stream && size > limit {
		t.Errorf("%d bytes, over the limit of %d", size, limit)
	}
}
