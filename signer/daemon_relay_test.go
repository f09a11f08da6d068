package signer_test

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

// relayed starts a daemon that relays, and sends all further messages to the edge.
func (r *daemonRig) relayed(c signer.DaemonConfig) *daemonRig {
	r.t.Helper()
	c.Relay = true
	r.start(c)
	r.addr = r.edge.DNSAddrs()[0].String()
	r.awaitRcode("all", new(dns.Msg).SetQuestion("dyn.example.", dns.TypeSOA), "NOERROR")
	return r
}

func (r *daemonRig) awaitRcode(key string, m *dns.Msg, want string) {
	r.t.Helper()
	proxytest.Eventually(r.t, func() error {
		if got := r.send("udp", key, m); got != want {
			return fmt.Errorf("got %s, want %s", got, want)
		}
		return nil
	})
}

// forgedWire returns an update under the name of a good key, with the wrong secret.
func forgedWire(t *testing.T) []byte {
	t.Helper()
	m := script("delname www").SetTsig("all.", dns.HmacSHA256, 300, time.Now().Unix())
	wire, _, err := dns.TsigGenerate(m, "d3Jvbmc=", "", false)
	if err != nil {
		t.Fatal(err)
	}
	return wire
}

// sendWire returns the reply to some bytes, whose signature it does not check.
func (r *daemonRig) sendWire(network string, wire []byte) *dns.Msg {
	r.t.Helper()
	conn, err := dns.Dial(network, r.addr)
	if err != nil {
		r.t.Fatal(err)
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Minute)) // or the test times out
	_, err = conn.Write(wire)
	if err == nil {
		wire, err = conn.ReadMsgHeader(nil)
	}
	reply := new(dns.Msg)
	if err != nil || reply.Unpack(wire) != nil {
		r.t.Fatal(err, wire)
	}
	return reply
}

func TestAnEdgeRelaysQueriesAndTransfers(t *testing.T) {
	t.Parallel()
	r := newDaemonRig(t)
	c := updates()
	c.AllowTransfer = []string{"127.0.0.1,key:acme"} // which a relayed address does not meet
	checkReads(t, r.relayed(c))
	if got := r.query("udp", "", "www.dyn.example. A"); got != "NOERROR 192.0.2.99 |" {
		t.Errorf("an unsigned query is the edge's own, but gets %s", got)
	}
}

func TestAnEdgeRelaysUpdates(t *testing.T) {
	t.Parallel()
	r := newDaemonRig(t).relayed(updates())
	for _, step := range []struct{ network, key, script, rcode, served string }{
		{"udp", "all", "add new A 192.0.2.7", "NOERROR", "192.0.2.7"},
		{"tcp", "all", "delname new; add new A 192.0.2.8", "NOERROR", "192.0.2.8"},
		{"udp", "all", "nxdomain new; delname new", "YXDOMAIN", "192.0.2.8"},
		{"udp", "acme", "delname new", "REFUSED", "192.0.2.8"},
		{"udp", "", "delname new", "REFUSED", "192.0.2.8"},
		{"udp", "unknown", "delname new", "NOTAUTH", "192.0.2.8"},
	} {
		if got := r.send(step.network, step.key, script(step.script)); got != step.rcode {
			t.Errorf("%+v gets %s", step, got)
		}
		if got := r.served("new.dyn.example. A"); got != step.served {
			t.Errorf("%+v leaves %s", step, got)
		}
	}
	forged := r.sendWire("udp", forgedWire(t))
	if forged.IsTsig() == nil || forged.IsTsig().Error != dns.RcodeBadSig {
		t.Errorf("a wrong secret gets %v", forged)
	}

	r.stop()
	if reply := r.sendWire("udp", signedWire(t, script("delname new"))); reply.Rcode != dns.RcodeServerFailure {
		t.Errorf("with the signer gone, an update gets %v", reply)
	}
	query := new(dns.Msg).SetQuestion("dyn.example.", dns.TypeSOA).SetEdns0(dns.DefaultMsgSize, false)
	if reply := r.sendWire("udp", signedWire(t, query)); !strings.Contains(reply.String(), "no signer relays") {
		t.Errorf("with the signer gone, a query gets %v", reply)
	}
}

func TestNothingIsRelayedUnlessASignerAsks(t *testing.T) {
	t.Parallel()
	r := newDaemonRig(t).start(updates())
	if got := r.send("udp", "all", script("add new A 192.0.2.7")); got != "NOERROR" {
		t.Fatal(got)
	}
	r.addr = r.edge.DNSAddrs()[0].String()
	for _, step := range []struct {
		key   string
		m     *dns.Msg
		rcode string
	}{
		{"all", script("delname new"), "NOTAUTH"},
		{"", script("delname new"), "NOTIMP"},
		{"", new(dns.Msg).SetNotify("dyn.example."), "NOTIMP"},
	} {
		if got := r.send("udp", step.key, step.m); got != step.rcode {
			t.Errorf("key %q gets %s, want %s, for %v", step.key, got, step.rcode, step.m)
		}
	}
}

func TestARelayedUpdateThatIsRepeatedAppliesOnce(t *testing.T) {
	t.Parallel()
	r := newDaemonRig(t).relayed(updates())
	first := signedWire(t, script("delname n; add n TXT first"))
	repeat := func(when, want string) {
		t.Helper()
		before := r.served("dyn.example. SOA")
		reply := r.sendWire("udp", first)
		if got := r.served("n.dyn.example. TXT"); reply.Rcode != dns.RcodeSuccess || got != want || r.served("dyn.example. SOA") != before {
			t.Errorf("%s, a copy leaves %s and gets %v", when, got, reply)
		}
	}
	burst, err := net.Dial("udp", r.addr)
	if err != nil {
		t.Fatal(err)
	}
	defer burst.Close()
	for range 10 {
		if _, err := burst.Write(first); err != nil {
			t.Fatal(err)
		}
	}
	r.await("n.dyn.example. TXT", `"first"`)
	repeat("at once", `"first"`)
	if soa := r.served("dyn.example. SOA"); strings.Fields(soa)[2] != "2" {
		t.Errorf("ten copies led to %s", soa)
	}
	if got := r.send("udp", "all", script("delname n; add n TXT second")); got != "NOERROR" {
		t.Fatal(got)
	}
	repeat("after a later update", `"second"`)
	r.stop()
	r.relayed(updates())
	r.addr = r.Root.DNSAddrs()[0].String()
	repeat("at another proxy, for another signer", `"second"`)
}

func TestARelayedNotifyMakesTheSignerAskItsPrimary(t *testing.T) {
	t.Parallel()
	p := newScriptedPrimary(t)
	p.offer("10", "", "10; @ NS ns; x TXT a; 10")
	r := newDaemonRig(t).relayed(followConfig(p, false))
	r.await("x.dyn.example. TXT", `"a"`)
	p.offer("11", "11; @ NS ns; x TXT b; 11", "")
	r.awaitRcode("", new(dns.Msg).SetNotify("dyn.example."), "NOERROR")
	r.await("x.dyn.example. TXT", `"b"`)
	if got := r.send("udp", "", new(dns.Msg).SetNotify("other.example.")); got != "NOTAUTH" {
		t.Errorf("a NOTIFY for a zone that is not followed gets %s", got)
	}
}

func TestAFloodOfForgedUpdatesStopsAtTheEdge(t *testing.T) {
	t.Parallel()
	r := newDaemonRig(t).relayed(updates())
	forged := forgedWire(t)
	const flood = 2000
	relayed, began := 0, time.Now()
	for range flood {
		if reply := r.sendWire("udp", forged); !reply.Truncated {
			relayed++
		}
	}
	if allowed := 22 + int(5*time.Since(began).Seconds()); relayed > allowed {
		t.Errorf("%d of %d were relayed, and the limit is %d", relayed, flood, allowed)
	}
	status, err := r.edge.Client.Status(t.Context(), false)
	if c := status.Counters; err != nil || c["dns_relayed"] != uint64(relayed+1) || c["dns_relay_limited"] != uint64(flood-relayed) {
		t.Errorf("%d were relayed after the first query, and the counters are %v: %v", relayed, c, err)
	}
	if got := r.send("tcp", "all", script("add new A 192.0.2.7")); got != "NOERROR" {
		t.Errorf("a client that turns to TCP gets %s", got)
	}
}

func TestARelayedTransferThatIsAbortedFreesTheSigner(t *testing.T) {
	t.Parallel()
	r := newDaemonRig(t)
	r.Apply("large.example", dynZone+"$GENERATE 1-8000 n$ TXT "+strings.Repeat("x", 250)+"\n")
	r.relayed(updates())
	for i := range 40 { // more than the signer runs at a time
		if reply := r.sendWire("tcp", signedWire(t, axfr("large.example."))); reply.Rcode != dns.RcodeSuccess {
			t.Fatalf("transfer %d gets %v", i, reply)
		}
	}
}

func TestAnEdgeThatHasTheKeyAnswersQueriesItself(t *testing.T) {
	t.Parallel()
	r := newDaemonRig(t)
	r.edge = r.Join(r.Root, func(c *loko.ProxyConfig) { c.DNSOptions.TSIGKeys = []string{"acme:" + tsigSecret} })
	r.relayed(updates())
	if got := r.transfer("acme", axfr("dyn.example.")); got != refusedTransfer { // the signer would allow it
		t.Errorf("a transfer under the edge's own key gets %s", got)
	}
	if got := r.send("udp", "acme", script("add www TXT new")); got != "NOERROR" {
		t.Errorf("an update under that key gets %s", got)
	}
}
