package frontend

import (
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/transfer"
	"github.com/loko-dns/loko/internal/dnsdata/tsig"
	"github.com/loko-dns/loko/internal/testing/zonetest"
	"github.com/loko-dns/loko/keyspace"
)

func newPrimary(t *testing.T, allow string, notify ...string) *fixture {
	rules, err := transfer.ParseRules([]string{allow}, notify, testKeys)
	if err != nil {
		t.Fatal(err)
	}
	f := newFixtureWith(t, Protocol{Keys: testKeys, Transfers: rules})
	go f.Notify(t.Context())
	return f
}

func version(t *testing.T, serial int, text string) []dns.RR {
	return zonetest.Parse(t, zonetest.Origin, fmt.Sprintf("@ SOA ns admin %d 7200 900 86400 60\n@ NS ns\n%s\n", serial, text))
}

func axfr() *dns.Msg { return new(dns.Msg).SetAxfr(zonetest.Origin) }

func ixfr(serial int) *dns.Msg {
	return new(dns.Msg).SetIxfr(zonetest.Origin, uint32(serial), ".", ".")
}

// fetch transfers a zone with miekg/dns, which checks the TSIG of every message.
// It calls between after each.
func (f *fixture) fetch(q *dns.Msg, between func()) (records []dns.RR) {
	f.t.Helper()
	in := &dns.Transfer{TsigSecret: map[string]string{keyName: keySecret}, ReadTimeout: patience}
	messages, err := in.In(q.SetTsig(keyName, dns.HmacSHA256, tsig.Fudge, time.Now().Unix()), f.addr)
	if err != nil {
		f.t.Fatal(err)
	}
	for m := range messages {
		if m.Error != nil {
			f.t.Fatal(m.Error)
		}
		records = append(records, m.RR...)
		between()
	}
	return records
}

// exact is texts, but minds case.
func exact(records []dns.RR) (lines []string) {
	for _, rr := range records {
		lines = append(lines, rr.String())
	}
	slices.Sort(lines)
	return lines
}

func TestAXFRIsOneWholeVersion(t *testing.T) {
	f := newPrimary(t, "key:"+keyName)
	huge := "huge TXT" + strings.Repeat(" "+strings.Repeat("x", 250), 250)
	records := exampleRecords(t, "$GENERATE 1-2000 many MX $ mx$\nCapital A 192.0.2.1\n"+huge+"\n")
	outside := zonetest.Parse(t, "outside.", "@ A 192.0.2.1\nchild.example. SOA . . 1 1 1 1 1\n")
	edits := append(zonetest.Edits(t, slices.Concat(records, outside)), keyspace.DefaultPolicy().Edit())
	f.serveState(zonetest.Origin, sign(t, edits))
	messages := 0
	got := f.fetch(axfr(), func() {
		messages++
		f.serve(zonetest.Origin, version(t, 1+messages, ""))
	})
	if !slices.Equal(exact(got), exact(append(records, records[0]))) || messages < 4 {
		t.Errorf("%d messages held %d records, of %d", messages, len(got), len(records))
	}
}

func TestIXFRBringsEveryVersionUpToDate(t *testing.T) {
	f := newPrimary(t, "key:"+keyName)
	random := rand.New(rand.NewPCG(1, 2))
	var versions [][]dns.RR
	for serial := range 12 {
		text := "stable TXT unchanged\n"
		for _, name := range []string{"a", "b", "c.d", "*.e"} {
			ttl := 60 + random.IntN(2)
			for i := range 3 {
				if random.IntN(3) > 0 {
					text += fmt.Sprintf("%s %d A 192.0.2.%d\n", name, ttl, i)
				}
			}
		}
		latest := zonetest.Sign(zonetest.Origin, version(t, serial+1, text), []zonetest.Denial{zonetest.NSEC, zonetest.NSEC3}[serial/6])
		f.serve(zonetest.Origin, latest)
		for i, old := range versions {
			got := f.fetch(ixfr(i+1), func() {})
			held, removing := exact(old), false
			for _, rr := range got[1 : len(got)-1] {
				removing = removing != (rr.Header().Rrtype == dns.TypeSOA)
				at, found := slices.BinarySearch(held, rr.String())
				switch {
				case found != removing || strings.Contains(rr.String(), "unchanged"):
					t.Fatalf("from %d to %d: %v has no place in\n%v", i+1, serial+1, rr, got)
				case removing:
					held = slices.Delete(held, at, at+1)
				default:
					held = slices.Insert(held, at, rr.String())
				}
			}
			if !slices.Equal(held, exact(latest)) {
				t.Fatalf("from %d to %d gave\n%s", i+1, serial+1, strings.Join(held, "\n"))
			}
		}
		versions = append(versions, latest)
	}
}

func TestIXFRIsWholeAfterTheCopyIsReplaced(t *testing.T) {
	f := newPrimary(t, "key:"+keyName)
	f.Bind(zonetest.Origin, signingKey.Keyspace())
	for i, epoch := range []uint64{1, 1, 2, 2} {
		state := newState(t, version(t, i+1, fmt.Sprint("a TXT ", i)), "")
		f.Publish(signingKey.Keyspace(), Copy{State: state, Subscribed: true, Epoch: epoch})
		if i == 0 {
			continue
		}
		got := f.fetch(ixfr(i), func() {})
		if whole := got[1].Header().Rrtype != dns.TypeSOA; whole != (i == 2) {
			t.Errorf("from serial %d: %v", i, got)
		}
	}
}

func TestTransferRules(t *testing.T) {
	f := newPrimary(t, "127.0.0.1")
	for i, text := range []string{"$GENERATE 1-50 big TXT record$", "", "a TXT 1"} {
		f.serve(zonetest.Origin, version(t, 10+i, text))
	}
	const soa = "@/SOA "
	closed, keyed := newFixture(t), newPrimary(t, "key:other")
	closed.serve(zonetest.Origin, version(t, 1, ""))
	keyed.serve(zonetest.Origin, version(t, 1, ""))
	for _, c := range []struct {
		f       *fixture
		network string
		q       *dns.Msg
		want    string
	}{
		{f, "udp", ixfr(11), "NOERROR aa | " + soa + soa + soa + "a/TXT " + soa + "| | edns"},
		{f, "udp", ixfr(10), "NOERROR aa | " + soa + "| | edns"}, // too large
		{f, "tcp", ixfr(12), "NOERROR aa | " + soa + "| | edns"},
		{f, "tcp", ixfr(13), "NOERROR aa | " + soa + "| | edns"},
		{f, "tcp", ixfr(9), "NOERROR aa | " + soa + "@/NS a/TXT " + soa + "| | edns"},
		{f, "udp", axfr(), "NOTIMP | | | edns 21"},
		{f, "tcp", new(dns.Msg).SetQuestion(zonetest.Origin, dns.TypeIXFR), "FORMERR | | | edns 0"},
		{f, "tcp", new(dns.Msg).SetAxfr("a.example."), "NOTAUTH | | | edns 20"},
		{closed, "tcp", axfr(), "REFUSED | | | edns 18"},
		{closed, "udp", ixfr(0), "REFUSED | | | edns 18"},
		{keyed, "tcp", axfr(), "REFUSED | | | edns 18"},
	} {
		got := describe(ask(t, dial(t, c.network, c.f.addr), c.q.SetEdns0(512, false)))
		if got != c.want {
			t.Errorf("%s %v %v: got %s, want %s", c.network, c.q.Question, c.q.Ns, got, c.want)
		}
	}
	client := dns.Client{Net: "tcp", TsigSecret: map[string]string{keyName: keySecret, "other.": "d3Jvbmc="}, Timeout: patience}
	for key, want := range map[string]int{keyName: dns.RcodeRefused, "other.": dns.RcodeNotAuth} {
		m, _, err := client.Exchange(axfr().SetTsig(key, dns.HmacSHA256, tsig.Fudge, time.Now().Unix()), keyed.addr)
		if m == nil || m.Rcode != want || len(m.Answer) > 0 {
			t.Errorf("key %s: %v, %v", key, m, err)
		}
	}
}

func TestTransfersWaitForTheLevelAndAreBounded(t *testing.T) {
	f := newPrimary(t, "127.0.0.0/8")
	f.serveState(zonetest.Origin, newState(t, version(t, 1, ""), "level=linearizable cut-off=fail"))
	conn := dial(t, "tcp", f.addr)
	var reads []pendingRead
	for range maxTransfers {
		send(t, conn, axfr().SetEdns0(512, false))
		reads = append(reads, f.nextRead())
	}
	if got := describe(ask(t, conn, axfr().SetEdns0(512, false))); got != "SERVFAIL | | | edns 0" {
		t.Errorf("one too many gave %s", got)
	}
	fail(reads[0])
	if got := describe(receive(t, conn)); got != "SERVFAIL | | | edns 22" {
		t.Errorf("a failed read gave %s", got)
	}
	send(t, conn, axfr())
	newer := newState(t, version(t, 2, ""), "")
	for _, r := range append(reads[1:], f.nextRead()) {
		r.done(newer, nil)
		if m := receive(t, conn); len(m.Answer) != 3 || m.Answer[0].(*dns.SOA).Serial != 2 {
			t.Fatalf("got %v", m)
		}
	}
}

func TestNotifyIsSignedAndRetried(t *testing.T) {
	socket, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	f := newPrimary(t, "127.0.0.1", socket.LocalAddr().String()+",key:"+keyName+",from:127.0.0.1")
	f.serve(zonetest.Origin, version(t, 1, ""))
	for range 2 {
		var m dns.Msg
		packet := make([]byte, dns.MinMsgSize)
		_ = socket.SetReadDeadline(time.Now().Add(patience))
		n, from, err := socket.ReadFrom(packet)
		if err != nil || m.Unpack(packet[:n]) != nil || dns.TsigVerify(packet[:n], keySecret, "", false) != nil ||
			m.Opcode != dns.OpcodeNotify || m.Question[0].Name != zonetest.Origin {
			t.Fatalf("got %v, %v", &m, err)
		}
		_, _ = socket.WriteTo(pack(t, new(dns.Msg).SetReply(&m)), from) // unsigned, so it does not count
	}
}
