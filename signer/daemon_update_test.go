package signer_test

import (
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/signer"
)

func TestUpdateRules(t *testing.T) {
	t.Parallel()
	r := newDaemonRig(t).start(updates())
	soa := func(serial int) string {
		return fmt.Sprintf("ns.dyn.example. admin.dyn.example. %d 7200 3600 1209600 60", serial)
	}
	// Each step sees what those before it left.
	for i, step := range []struct{ key, script, rcode, question, want string }{
		{"all", "add new A 192.0.2.7; add NEW A 192.0.2.7", "NOERROR", "new A", "192.0.2.7"},
		{"all", "add new A 192.0.2.7; del new A 192.0.2.8; delname absent", "NOERROR", "@ SOA", soa(2)},
		{"all", "yxdomain deep; delname new", "NXDOMAIN", "new A", "192.0.2.7"},
		{"all", "nxdomain www; delname new", "YXDOMAIN", "new A", "192.0.2.7"},
		{"all", "yxrrset www MX; delname new", "NXRRSET", "new A", "192.0.2.7"},
		{"all", "nxrrset www A; delname new", "YXRRSET", "new A", "192.0.2.7"},
		{"all", "is www A 192.0.2.1; delname new", "NXRRSET", "new A", "192.0.2.7"},
		{"all", "is www A 192.0.2.2; is WWW A 192.0.2.1; nxdomain deep; yxrrset www TXT; delname new", "NOERROR", "new A", ""},
		{"all", "add new A 192.0.2.7; add x.other. A 192.0.2.7", "NOTZONE", "new A", ""},
		{"all", "yxdomain x.other.", "NOTZONE", "@ SOA", soa(3)},

		{"all", "add alias A 192.0.2.7; add www CNAME ns; add @ CNAME ns", "NOERROR", "@ SOA", soa(3)},
		{"all", "add alias CNAME ns", "NOERROR", "alias CNAME", "ns.dyn.example."},
		{"all", "delset alias CNAME; add alias A 192.0.2.7", "NOERROR", "alias A", "192.0.2.7"},
		{"all", "delset @ NS; delset @ SOA; delname @; del @ NS ns; del @ SOA " + soa(5), "NOERROR", "@ SOA", soa(5)},
		{"all", "add @ NS www; del @ NS NS", "NOERROR", "@ NS", "www.dyn.example."},
		{"all", "add @ SOA a b 6 1 1 1 1; add www SOA a b 99 1 1 1 1", "NOERROR", "@ SOA", soa(6)},
		{"all", "add @ SOA " + soa(100), "NOERROR", "@ SOA", soa(100)},
		{"all", "add www NSEC ns A", "REFUSED", "@ SOA", soa(100)},
		{"all", "add @ DS 1 13 9 00; add sub DS 1 13 9 00; add *.x DNAME y", "NOERROR", "@ SOA", soa(100)},
		{"all", "add x TXT a; add * NS ns", "REFUSED", "@ SOA", soa(100)},
		{"all", "add x TXT a; del x SSHFP 4 2 00", "FORMERR", "@ SOA", soa(100)},
		{"all", "add www 5 A 192.0.2.1", "NOERROR", "@ SOA", soa(101)},
		{"all", "add sub DS 1 13 9 00; add sub NS a; add sub NS b", "NOERROR", "sub DS", "1 13 9 00"},
		{"all", "del sub NS a; del sub NS b; add sub NS c", "NOERROR", "sub DS", "1 13 9 00"},
		{"all", "del sub NS c", "NOERROR", "sub DS", ""},

		{"acme", "add _acme-challenge TXT a; add _acme-challenge.x.y TXT b", "NOERROR", "_acme-challenge.x.y TXT", `"b"`},
		{"acme", "delname _acme-challenge", "NOERROR", "_acme-challenge TXT", ""},
		{"acme", "add _acme-challenge TXT a; add other TXT b", "REFUSED", "_acme-challenge TXT", ""},
		{"acme", "add _acme-challenge A 192.0.2.7", "REFUSED", "_acme-challenge A", ""},
		{"acme", "delname www", "REFUSED", "www TXT", `"hello"`},
		{"", "delname www", "REFUSED", "www TXT", `"hello"`},
		{"stranger", "delname www", "NOTAUTH", "www TXT", `"hello"`},
	} {
		name, rrtype, _ := strings.Cut(step.question, " ")
		rcode := r.send([]string{"udp", "tcp"}[i%2], step.key, script(step.script))
		if got := r.served(dynRecord(name+" TXT x").Header().Name + " " + rrtype); rcode != step.rcode || got != step.want {
			t.Fatalf("%s: got %s and %q, want %s and %q", step.script, rcode, got, step.rcode, step.want)
		}
	}

	for name, c := range map[string]struct {
		alter func(*dns.Msg)
		rcode string
	}{
		"unknown zone":    {func(m *dns.Msg) { m.Question[0].Name = "none.example." }, "NOTAUTH"},
		"name for a zone": {func(m *dns.Msg) { m.Question[0].Name = "www.dyn.example." }, "NOTAUTH"},
		"zone type":       {func(m *dns.Msg) { m.Question[0].Qtype = dns.TypeA }, "FORMERR"},
		"deletion's TTL":  {func(m *dns.Msg) { m.Ns[0].Header().Ttl = 1 }, "FORMERR"},
		"no data":         {func(m *dns.Msg) { m.Ns[0].Header().Class = dns.ClassINET }, "FORMERR"},
		"opcode":          {func(m *dns.Msg) { m.Opcode = dns.OpcodeStatus }, "NOTIMP"},
	} {
		m := script("delset www TXT")
		if c.alter(m); r.send("udp", "all", m) != c.rcode {
			t.Errorf("%s: got %s, want %s", name, r.send("udp", "all", m), c.rcode)
		}
	}
}

func TestUpdateSeesOtherWriters(t *testing.T) {
	t.Parallel()
	r := newDaemonRig(t).start(updates())
	rival := func(value string) {
		if _, err := r.edge.Signer.Set(t.Context(), signer.Record{Name: "x.dyn.example", Type: "TXT", Data: []string{value}}); err != nil {
			t.Fatal(err)
		}
	}
	for _, step := range []struct{ rival, script, rcode, want string }{
		{"1", "add x TXT 2", "NOERROR", `"1","2"`},
		{"3", "add x TXT 2", "NOERROR", `"2","3"`},                   // a no-op on the old state
		{"4", "is x TXT 4; add x TXT 5", "NOERROR", `"4","5"`},       // a failure there
		{"6", "is x TXT 4; is x TXT 5; delname x", "NXRRSET", `"6"`}, // a success there
	} {
		rival(step.rival)
		if rcode, got := r.send("udp", "all", script(step.script)), r.served("x.dyn.example. TXT"); rcode != step.rcode || got != step.want {
			t.Fatalf("%s: got %s and %s", step.script, rcode, got)
		}
	}
	if _, err := r.Root.Signer.RemoveZone(t.Context(), "dyn.example"); err != nil {
		t.Fatal(err)
	}
	if rcode := r.send("udp", "all", script("add x TXT 7")); rcode != "NOTAUTH" {
		t.Errorf("a removed zone gives %s", rcode)
	}
}

func TestConcurrentUpdatesShareChanges(t *testing.T) {
	t.Parallel()
	r := newDaemonRig(t)
	if _, err := r.Root.Signer.StartSigning(t.Context(), "dyn.example", signer.DefaultAlgorithm); err != nil {
		t.Fatal(err)
	}
	r.start(updates())
	before := r.ask("dyn.example.", dns.TypeSOA).Answer[0].(*dns.SOA)

	// It fits a message, but not together with its signature.
	huge := script("add huge TXT" + strings.Repeat(" "+strings.Repeat("x", 255), 127))
	huge.Ns = append(huge.Ns, dns.Copy(huge.Ns[0]))
	huge.Ns[1].(*dns.TXT).Txt[0] = strings.Repeat("y", 255)
	if rcode := r.send("tcp", "all", huge); rcode != "NOERROR" {
		t.Fatal(rcode)
	}
	overflow := script("add huge TXT " + strings.Repeat("z", 200) + " " + strings.Repeat("z", 180))

	const n = 40
	var locks atomic.Int32
	var clients sync.WaitGroup
	for i := range n {
		clients.Go(func() {
			if rcode := r.send("udp", "all", script(fmt.Sprintf("add h%d TXT %[1]d", i))); rcode != "NOERROR" {
				t.Errorf("update %d: %s", i, rcode)
			}
		})
		clients.Go(func() {
			switch rcode := r.send("tcp", "all", script(fmt.Sprint("nxdomain lock; add lock TXT ", i))); rcode {
			case "NOERROR":
				locks.Add(1)
			case "YXDOMAIN":
			default:
				t.Errorf("lock %d: %s", i, rcode)
			}
			if i%10 == 0 && r.send("tcp", "all", overflow) == "NOERROR" {
				t.Error("an RRset outgrew a message")
			}
		})
	}
	clients.Wait()
	if locks.Load() != 1 {
		t.Errorf("%d clients took the lock", locks.Load())
	}
	if changes := r.ask("dyn.example.", dns.TypeSOA).Answer[0].(*dns.SOA).Serial - before.Serial; changes >= n {
		t.Errorf("%d updates took %d changes", n+2, changes)
	}
	for i := range n {
		if answer := r.ask(fmt.Sprintf("h%d.dyn.example.", i), dns.TypeTXT).Answer; len(answer) != 2 {
			t.Errorf("want a record and its signature, got %v", answer)
		}
	}
}

func TestPipelinedUpdatesAreJudgedInOrder(t *testing.T) {
	t.Parallel()
	r := newDaemonRig(t).start(updates())
	conn := r.dial("tcp")
	const unchanged = "is @ SOA ns admin 1 7200 3600 1209600 60; "
	steps := []string{"yxdomain www", unchanged + "add n TXT 0", unchanged + "add n TXT late", "is n TXT 0; delname n; add n TXT 1"}
	want := map[uint16]int{2: dns.RcodeNXRrset}
	for i, step := range steps {
		m := script(step)
		m.Id = uint16(i)
		if _, err := conn.Write(signedWire(t, m)); err != nil {
			t.Fatal(err)
		}
	}
	for range steps {
		if reply := readReply(t, conn); reply.Rcode != want[reply.Id] {
			t.Errorf("%s: %s", steps[reply.Id], dns.RcodeToString[reply.Rcode])
		}
	}
	if got := r.served("n.dyn.example. TXT"); got != `"1"` {
		t.Errorf("got %s", got)
	}
}

func TestRetransmissionIsHarmless(t *testing.T) {
	t.Parallel()
	r := newDaemonRig(t).start(updates())
	conn, wire := r.dial("udp"), signedWire(t, script("nxdomain n; add n TXT once"))
	transmit := func() {
		if _, err := conn.Write(wire); err != nil {
			t.Fatal(err)
		}
		if reply := readReply(t, conn); reply.Rcode != dns.RcodeSuccess {
			t.Fatal(reply)
		}
	}
	transmit()
	transmit()
	r.send("udp", "all", script("delname n"))
	if transmit(); r.served("n.dyn.example. TXT") != "" {
		t.Error("a late copy undid a deletion")
	}

	// No part of a message is an update.
	for n := 12; n < len(wire); n++ {
		if _, err := conn.Write(wire[:n]); err != nil {
			t.Fatal(err)
		}
		if reply := readReply(t, conn); reply.Rcode == dns.RcodeSuccess {
			t.Errorf("the first %d bytes were accepted", n)
		}
	}
}

func (r *daemonRig) dial(network string) *dns.Conn {
	conn, err := net.Dial(network, r.addr)
	if err == nil {
		err = conn.SetDeadline(time.Now().Add(time.Minute))
	}
	if err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(func() { conn.Close() })
	return &dns.Conn{Conn: conn}
}

func signedWire(t testing.TB, m *dns.Msg) []byte {
	wire, _, err := dns.TsigGenerate(m.SetTsig("all.", dns.HmacSHA256, 300, time.Now().Unix()), tsigSecret, "", false)
	if err != nil {
		t.Fatal(err)
	}
	return wire
}

func readReply(t testing.TB, conn *dns.Conn) *dns.Msg {
	reply := new(dns.Msg)
	wire, err := conn.ReadMsgHeader(nil)
	if err == nil {
		err = reply.Unpack(wire)
	}
	if err != nil {
		t.Fatal(err)
	}
	return reply
}

// BenchmarkUpdates adds names to a synthetic signed zone of 100,000, with the
// client, the daemon, a root and an edge in one process.
func BenchmarkUpdates(b *testing.B) {
	r := newDaemonRig(b)
	half := 50000
	if testing.Short() {
		half = 50
	}
	r.Apply("dyn.example", dynZone+fmt.Sprintf("$GENERATE 1-%d a$ A 192.0.2.1\n$GENERATE 1-%[1]d b$ A 192.0.2.1\n", half))
	if _, err := r.Root.Signer.StartSigning(b.Context(), "dyn.example", signer.DefaultAlgorithm); err != nil {
		b.Fatal(err)
	}
	r.start(updates()).send("udp", "all", script("yxdomain www"))
	conn, names := r.dial("udp"), 0
	for _, outstanding := range []int{1, 64} {
		b.Run(fmt.Sprint(outstanding), func(b *testing.B) {
			for i := range b.N + outstanding {
				if i >= outstanding && readReply(b, conn).Rcode != dns.RcodeSuccess {
					b.Fatal("an update failed")
				}
				if names++; i < b.N {
					if _, err := conn.Write(signedWire(b, script(fmt.Sprintf("add a%dx%d A 192.0.2.2", names*7919%half, names)))); err != nil {
						b.Fatal(err)
					}
				}
			}
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "updates/s")
		})
	}
}
