package frontend

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/tsig"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/internal/testing/zonetest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/dns/listen"
)

const insider, outsider = "10.0.0.1", "192.0.2.1"

var lan = view.View{Name: "lan", From: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}, Keys: []string{keyName}}

var loopback = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}

// serveMarked binds a qualified name to a zone that gives that name in every TXT record.
func (f *fixture) serveMarked(name, policy, more string) {
	origin, _ := view.Split(name)
	text := fmt.Sprintf("@ SOA ns admin 1 7200 900 86400 60\n@ NS ns\n@ TXT %q\n* TXT %[1]q\n%s\n", name, more)
	f.serveState(name, newState(f.t, zonetest.Parse(f.t, origin, text), policy))
}

func (f *fixture) askAs(from string, packet []byte) *dns.Msg {
	f.t.Helper()
	r, reply := f.NewResponder(), new(dns.Msg)
	r.Begin()
	q := &listen.Query{Packet: packet, From: netip.AddrPortFrom(netip.MustParseAddr(from), 1053)}
	if err := reply.Unpack(r.Respond(q, make([]byte, 0, 4096))); err != nil {
		f.t.Fatal(err)
	}
	return reply
}

// answered returns the data of a reply's answers, or else its rcode.
func answered(m *dns.Msg) string {
	if len(m.Answer) == 0 {
		return dns.RcodeToString[m.Rcode]
	}
	var data []string
	for _, rr := range m.Answer {
		data = append(data, dns.Field(rr, 1))
	}
	return strings.Join(data, " ")
}

func TestEachClientGetsItsOwnZones(t *testing.T) {
	f := newFixture(t)
	f.SetViews([]view.View{lan, {Name: "guests", From: []netip.Prefix{netip.MustParsePrefix("10.9.0.0/16")}}})
	ds := " 13 2 " + strings.Repeat("AB", 32)
	f.serveMarked("example.", "", "to CNAME x.corp.\nsub NS ns\nsub DS 1"+ds)
	f.serveMarked("example.@lan", "access=private", "sub NS ns\nsub DS 2"+ds)
	f.serveMarked("sub.example.", "", "lab NS ns\nlab DS 3"+ds)
	f.serveMarked("lab.sub.example.@lan", "access=private", "")
	f.serveMarked("corp.@lan", "access=public", "")
	for _, c := range []struct {
		name            string
		rrtype          uint16
		inside, outside string
	}{
		{"x.example.", dns.TypeTXT, "example.@lan", "example."},
		{"to.example.", dns.TypeTXT, "example.@lan", "x.corp."},
		{"x.sub.example.", dns.TypeTXT, "sub.example.", "sub.example."},
		{"sub.example.", dns.TypeDS, "2", "1"},
		{"lab.sub.example.", dns.TypeDS, "3", "3"},
		{"x.lab.sub.example.", dns.TypeTXT, "lab.sub.example.@lan", "NOERROR"},
		{"x.corp.", dns.TypeTXT, "corp.@lan", "REFUSED"},
		{"corp.", dns.TypeDS, "NOERROR", "REFUSED"},
		{"other.", dns.TypeTXT, "REFUSED", "REFUSED"},
	} {
		for client, want := range map[string]string{insider: c.inside, outsider: c.outside, "10.9.0.1": c.outside} {
			if got := answered(f.askAs(client, pack(t, newQuery(c.name, c.rrtype)))); got != want {
				t.Errorf("%s %s from %s: got %s, want %s", c.name, dns.Type(c.rrtype), client, got, want)
			}
		}
	}
	hidden := f.askAs(outsider, pack(t, newQuery("corp.", dns.TypeSOA)))
	if absent := f.askAs(outsider, pack(t, newQuery("other.", dns.TypeSOA))); describe(hidden) != describe(absent) {
		t.Errorf("a view's zone gives %s, and one that does not exist %s", describe(hidden), describe(absent))
	}

	f.Unbind("example.@lan")
	if got := answered(f.askAs(insider, pack(t, newQuery("example.", dns.TypeTXT)))); got != "example." {
		t.Errorf("without a zone of its own, the view gets %s", got)
	}
	f.Unbind("lab.sub.example.@lan")
	f.Unbind("corp.@lan")
	if f.views.routes.Load() != nil {
		t.Error("queries still look for views, though none has a zone")
	}
}

func TestOnlyTheAddressOrAGoodSignaturePicksAView(t *testing.T) {
	f := newFixtureWith(t, Protocol{Keys: testKeys})
	f.SetViews([]view.View{lan})
	f.serveMarked("example.", "", "")
	f.serveMarked("example.@lan", "access=private", "")
	signed := func(key, secret string) []byte {
		m := newQuery("example.", dns.TypeTXT).SetTsig(key, dns.HmacSHA256, tsig.Fudge, time.Now().Unix())
		packet, _, err := dns.TsigGenerate(m, secret, "", false)
		if err != nil {
			t.Fatal(err)
		}
		return packet
	}
	subnet := func(addr string) []byte {
		option := &dns.EDNS0_SUBNET{Code: dns.EDNS0SUBNET, Family: 1, SourceNetmask: 32, Address: net.ParseIP(addr)}
		return pack(t, with(newQuery("example.", dns.TypeTXT), option))
	}
	for i, c := range []struct {
		from   string
		packet []byte
		want   string
	}{
		{outsider, subnet(insider), "example."},
		{insider, subnet(outsider), "example.@lan"},
		{outsider, signed(keyName, keySecret), "example.@lan"},
		{outsider, signed(keyName, "d3Jvbmc="), "NOTAUTH"},
		{outsider, signed("other.", keySecret), "example."},
		{insider, signed("other.", keySecret), "example.@lan"},
	} {
		if got := answered(f.askAs(c.from, c.packet)); got != c.want {
			t.Errorf("case %d: got %s, want %s", i, got, c.want)
		}
	}
}

func TestViewsAnswerWithoutAllocating(t *testing.T) {
	f := newFixture(t)
	f.SetViews([]view.View{lan})
	f.serveMarked("example.", "", "")
	f.serveMarked("example.@lan", "access=private", "")
	r, out := f.NewResponder(), make([]byte, 0, 4096)
	for _, client := range []string{insider, outsider} {
		q := &listen.Query{Packet: pack(t, newQuery("x.example.", dns.TypeTXT)), From: netip.MustParseAddrPort(client + ":1")}
		r.Begin()
		if n := testing.AllocsPerRun(10, func() { r.Respond(q, out) }); n != 0 {
			t.Errorf("%v allocations for %s", n, client)
		}
	}
}

func TestAParkedQueryStaysInItsView(t *testing.T) {
	f := newFixture(t)
	f.SetViews([]view.View{{Name: "lan", From: loopback}})
	f.serveMarked("example.", "", "")
	f.Bind("example.@lan", keyspace.ID{1})
	c := dial(t, "udp", f.addr)
	send(t, c, newQuery("example.", dns.TypeTXT))
	(<-f.reads).done(newState(t, version(t, 1, "@ TXT read"), "access=private"), nil)
	if got := answered(receive(t, c)); got != "read" {
		t.Errorf("got %s", got)
	}
}

func TestTransfersAndTheirHistoryArePerView(t *testing.T) {
	f := newPrimary(t, "127.0.0.1")
	f.SetViews([]view.View{lan})
	for serial := 1; serial <= 2; serial++ {
		f.serve("example.", version(t, serial, fmt.Sprint("www TXT public", serial)))
		f.serveState("example.@lan", newState(t, version(t, serial, fmt.Sprint("www TXT inner", serial)), "access=private"))
	}
	f.serveMarked("corp.@lan", "access=private", "")
	onlyText := func(records []dns.RR) string {
		isOther := func(rr dns.RR) bool { return rr.Header().Rrtype != dns.TypeTXT }
		return answered(&dns.Msg{Answer: slices.DeleteFunc(records, isOther)})
	}
	c := dial(t, "tcp", f.addr)
	for want, got := range map[string][]dns.RR{
		"inner2":          f.fetch(axfr(), func() {}),
		"inner1 inner2":   f.fetch(ixfr(1), func() {}),
		"public2":         ask(t, c, axfr()).Answer,
		"public1 public2": ask(t, c, ixfr(1)).Answer,
	} {
		if onlyText(slices.Clone(got)) != want {
			t.Errorf("want %s, got %v", want, got)
		}
	}
	if got := answered(ask(t, c, new(dns.Msg).SetAxfr("corp."))); got != "NOTAUTH" {
		t.Errorf("an outsider's transfer of a view's zone gives %s", got)
	}
	if got := answered(f.askAs(insider, pack(t, ixfr(1)))); got != "REFUSED" {
		t.Errorf("an insider that no rule names gets %s", got)
	}
}

func TestNotifyReachesOnlyTheViewsSecondaries(t *testing.T) {
	var sockets [2]net.PacketConn
	for i := range sockets {
		var err error
		if sockets[i], err = net.ListenPacket("udp", "127.0.0.1:0"); err != nil {
			t.Fatal(err)
		}
		defer sockets[i].Close()
	}
	inside, outside := sockets[0], sockets[1]
	notified := func(socket net.PacketConn) string {
		var m dns.Msg
		packet := make([]byte, dns.MinMsgSize)
		_ = socket.SetReadDeadline(time.Now().Add(patience))
		if n, _, err := socket.ReadFrom(packet); err != nil || m.Unpack(packet[:n]) != nil {
			t.Fatalf("got %v, %v", &m, err)
		}
		return m.Question[0].Name
	}
	f := newPrimary(t, "127.0.0.1", inside.LocalAddr().String()+",key:"+keyName, outside.LocalAddr().String())
	f.serveMarked("corp.@lan", "access=private", "")
	f.SetViews([]view.View{lan})
	if got := notified(inside); got != "corp." {
		t.Errorf("the view's secondary heard of %s", got)
	}
	f.serveMarked("example.", "", "")
	if got := notified(outside); got != "example." {
		t.Errorf("an outsider heard of %s", got)
	}
}
