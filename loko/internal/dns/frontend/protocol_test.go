package frontend

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/tsig"
	"github.com/loko-dns/loko/internal/testing/zonetest"
	"github.com/loko-dns/loko/loko/internal/dns/cookie"
	"github.com/loko-dns/loko/loko/internal/dns/listen"
	"github.com/loko-dns/loko/loko/internal/dns/ratelimit"
)

const (
	clientCookie = "0123456789abcdef"
	keyName      = "xfr."
	keySecret    = "c2VjcmV0c2VjcmV0c2VjcmV0"
)

var (
	testKeys, _ = tsig.Load(keyName+":"+keySecret, "other:"+keySecret)
	testSender  = netip.MustParseAddrPort("192.0.2.1:1053")
)

func with(m *dns.Msg, options ...dns.EDNS0) *dns.Msg {
	m.IsEdns0().Option = append(m.IsEdns0().Option, options...)
	return m
}

func withCookie(value string) *dns.Msg {
	return with(newQuery(www, dns.TypeA), &dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: value})
}

func cookieOf(m *dns.Msg) string { return m.IsEdns0().Option[0].(*dns.EDNS0_COOKIE).Cookie }

// respond hands a query straight to a responder, and returns nil if it is dropped.
func (f *fixture) respond(q listen.Query, m *dns.Msg) (reply *dns.Msg, size int) {
	f.t.Helper()
	r := f.NewResponder()
	r.Begin()
	q.Packet, q.From = pack(f.t, m), testSender
	packet := r.Respond(&q, nil)
	if len(packet) == 0 {
		return nil, 0
	}
	reply = new(dns.Msg)
	if err := reply.Unpack(packet); err != nil {
		f.t.Fatal(err)
	}
	return reply, len(packet)
}

func TestCookiesAndNSID(t *testing.T) {
	f := newFixtureWith(t, Protocol{Cookies: cookie.Random(), NSID: []byte("edge")})
	f.serve(zonetest.Origin, exampleRecords(t, ""))
	conn := dial(t, "udp", f.addr)
	good, wrong := cookieOf(ask(t, conn, withCookie(clientCookie))), clientCookie+strings.Repeat("01", 16)
	bare := func(m *dns.Msg) *dns.Msg { m.Question = nil; return m }
	for want, queries := range map[string][]*dns.Msg{
		"NOERROR aa | www/A | | edns option10": {withCookie(good), withCookie(wrong)},
		"NOERROR | | | edns option10":          {bare(withCookie(clientCookie)), bare(withCookie(good))},
		"BADCOOKIE | | | edns option10":        {bare(withCookie(wrong))},
		"FORMERR | | | edns":                   {withCookie("01"), withCookie(clientCookie + "01")},
	} {
		for _, q := range queries {
			if got := describe(ask(t, conn, q)); got != want {
				t.Errorf("got %s, want %s, for\n%v", got, want, q)
			}
		}
	}
	m := ask(t, conn, with(newQuery(www, dns.TypeA), &dns.EDNS0_NSID{Code: dns.EDNS0NSID}))
	if got := m.IsEdns0().Option; len(got) != 1 || got[0].String() != hex.EncodeToString([]byte("edge")) {
		t.Errorf("NSID gave %v", got)
	}
}

func TestRateLimit(t *testing.T) {
	for slip, want := range [][2]string{{"dropped", "dropped"}, {"NOERROR tc | | | edns", "BADCOOKIE | | | edns option10"}} {
		f := newFixtureWith(t, Protocol{Cookies: cookie.Random(), Limiter: ratelimit.New(1, slip)})
		f.serve(zonetest.Origin, exampleRecords(t, ""))
		expect := func(q listen.Query, m *dns.Msg, want string) {
			t.Helper()
			got := "dropped"
			if reply, _ := f.respond(q, m); reply != nil {
				got = describe(reply)
			}
			if got != want {
				t.Errorf("slip %d: got %s, want %s", slip, got, want)
			}
		}
		const answered = "NOERROR aa | www/A | | edns"
		first, _ := f.respond(listen.Query{}, withCookie(clientCookie))
		expect(listen.Query{}, newQuery(www, dns.TypeA), want[0])
		expect(listen.Query{}, withCookie(clientCookie), want[1])
		expect(listen.Query{}, withCookie(cookieOf(first)), answered+" option10")
		expect(listen.Query{Stream: true}, newQuery(www, dns.TypeA), answered)
		f.now.Add(int64(time.Second))
		f.lease.Add(int64(time.Second))
		expect(listen.Query{}, newQuery(www, dns.TypeA), answered)
		if c := f.Counters(); c["dns_rate_limited"] != 2 || c["dns_queries"] != 6 {
			t.Errorf("counters: %v", c)
		}
	}
}

func TestPadding(t *testing.T) {
	f := newFixture(t)
	f.serve(zonetest.Origin, exampleRecords(t, "$GENERATE 1-30 big TXT record$\n"))
	encrypted := listen.Query{Stream: true, Transport: listen.TLS}
	padded := func(name string) *dns.Msg { return with(newQuery(name, dns.TypeTXT), new(dns.EDNS0_PADDING)) }
	for _, c := range []struct {
		how  listen.Query
		m    *dns.Msg
		want int
	}{
		{encrypted, padded(www), 468},
		{encrypted, padded("big.example."), 936},
		{encrypted, newQuery(www, dns.TypeTXT), 57},
		{listen.Query{Stream: true, Transport: listen.QUIC}, newQuery(www, dns.TypeTXT), 468},
		{listen.Query{Stream: true}, padded(www), 57},
	} {
		if m, size := f.respond(c.how, c.m); size != c.want {
			t.Errorf("%d bytes, want %d:\n%v", size, c.want, m)
		}
	}
}

func TestExpireCountsDownWhileStale(t *testing.T) {
	f := newPrimary(t, "127.0.0.1")
	f.serve(zonetest.Origin, version(t, 1, ""))
	c := dial(t, "tcp", f.addr)
	expire := func(m *dns.Msg) string {
		for _, o := range ask(t, c, m).IsEdns0().Option {
			if e, ok := o.(*dns.EDNS0_EXPIRE); ok {
				return fmt.Sprint(e.Expire)
			}
		}
		return "none"
	}
	asking := func(m *dns.Msg) *dns.Msg { return with(m, &dns.EDNS0_EXPIRE{Empty: true}) }
	for _, want := range []string{"86400", "86000"} {
		for m, want := range map[*dns.Msg]string{
			asking(newQuery(zonetest.Origin, dns.TypeSOA)): want,
			asking(axfr().SetEdns0(4096, false)):           want,
			asking(ixfr(1).SetEdns0(4096, false)):          want,
			asking(newQuery("elsewhere.", dns.TypeSOA)):    "none",
			newQuery(zonetest.Origin, dns.TypeSOA):         "none",
		} {
			if got := expire(m); got != want {
				t.Errorf("%v: EXPIRE is %s, want %s", m.Question, got, want)
			}
		}
		f.now.Store(f.lease.Load() + int64(400*time.Second))
		f.isolation.noteFailure(f)
	}
}

func TestSignedQueries(t *testing.T) {
	f := newFixtureWith(t, Protocol{Keys: testKeys})
	f.serve(zonetest.Origin, exampleRecords(t, "$GENERATE 1-22 big TXT record$\n"))
	f.serveState("parked.", newState(t, zonetest.Parse(t, "parked.", zonetest.Example), "level=linearizable"))
	for _, c := range []struct {
		name, key, secret string
		age               int64
		want              string
		failure           uint16
	}{
		{www, keyName, keySecret, 0, "NOERROR aa | www/TXT |", 0},
		{"www.parked.", keyName, keySecret, 0, "NOERROR aa | www.parked/TXT |", 0},
		{"big.example.", keyName, keySecret, 0, "NOERROR aa tc | | |", 0}, // it fits only unsigned
		{www, "nobody.", keySecret, 0, "NOTAUTH | | |", dns.RcodeBadKey},
		{www, keyName, "d3Jvbmc=", 0, "NOTAUTH | | |", dns.RcodeBadSig},
		{www, keyName, keySecret, 999, "NOTAUTH | | |", dns.RcodeBadTime},
	} {
		conn := dial(t, "udp", f.addr)
		conn.TsigSecret = map[string]string{c.key: c.secret}
		send(t, conn, new(dns.Msg).SetQuestion(c.name, dns.TypeTXT).SetTsig(c.key, dns.HmacSHA256, tsig.Fudge, time.Now().Unix()-c.age))
		if c.name == "www.parked." {
			fail(f.nextRead())
		}
		_ = conn.SetReadDeadline(time.Now().Add(patience))
		m, err := conn.ReadMsg()
		if m == nil || m.IsTsig() == nil || m.IsTsig().Error != c.failure || (err == nil) != (c.failure == 0) || !strings.HasPrefix(describe(m), c.want) {
			t.Errorf("%+v: %v\n%v", c, err, m)
		}
	}
}

func TestOptionsAndLimitsDoNotAllocate(t *testing.T) {
	f := newFixtureWith(t, Protocol{Cookies: cookie.Random(), NSID: []byte("edge"), Limiter: ratelimit.New(50, 2)})
	f.serve(zonetest.Origin, exampleRecords(t, ""))
	first, _ := f.respond(listen.Query{}, withCookie(clientCookie))
	packets := [][]byte{pack(t, withCookie(clientCookie)), pack(t, with(withCookie(cookieOf(first)), &dns.EDNS0_NSID{Code: dns.EDNS0NSID}))}
	r, q, out := f.NewResponder(), &listen.Query{From: testSender}, make([]byte, 0, 4096)
	const runs = 50 // enough to average out what other goroutines allocate
	n := testing.AllocsPerRun(runs, func() {
		f.now.Add(int64(time.Second))
		f.lease.Add(int64(time.Second))
		for range 60 {
			r.Begin()
			for _, q.Packet = range packets {
				r.Respond(q, out)
			}
		}
	})
	if c := f.Counters(); n != 0 || c["dns_rate_limited"] != 10*(1+runs) {
		t.Errorf("%v allocations; counters %v", n, c)
	}
}

func TestAParkedQueryKeepsItsProtocol(t *testing.T) {
	f := newFixtureWith(t, Protocol{Keys: testKeys})
	f.publish("level=linearizable", Copy{})
	conn := dial(t, "tcp", f.addr)
	sendSigned := func() {
		conn = &dns.Conn{Conn: conn.Conn, TsigSecret: map[string]string{keyName: keySecret}}
		send(t, conn, newQuery(www, dns.TypeA).SetTsig(keyName, dns.HmacSHA256, tsig.Fudge, time.Now().Unix()))
	}
	sendSigned()
	read := f.nextRead()
	f.Reconfigure(func(p *Protocol) { p.Keys = nil })
	f.succeed(read)
	if m := receive(t, conn); m.Rcode != dns.RcodeSuccess || m.IsTsig() == nil {
		t.Errorf("the query that came before its key was dropped got\n%v", m)
	}
	sendSigned()
	if m, _ := conn.ReadMsg(); m == nil || m.Rcode != dns.RcodeNotAuth {
		t.Errorf("the next on its connection got\n%v", m)
	}
}
