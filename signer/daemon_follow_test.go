package signer_test

import (
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/signer"
)

// A scriptedPrimary gives, signed, the records that it is told to for each type.
type scriptedPrimary struct {
	addr    string
	mu      sync.Mutex
	replies map[uint16]string
	asked   chan uint16
}

func newScriptedPrimary(t *testing.T) *scriptedPrimary {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	p := &scriptedPrimary{addr: listener.Addr().String(), asked: make(chan uint16, 1000)}
	server := &dns.Server{Listener: listener, Handler: p, TsigSecret: map[string]string{"all.": tsigSecret}}
	go func() { _ = server.ActivateAndServe() }() // It ends with the listener.
	t.Cleanup(func() { listener.Close() })
	return p
}

// offer sets the replies. In them a number stands for the SOA with that serial.
func (p *scriptedPrimary) offer(serial, ixfr, axfr string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.replies = map[uint16]string{dns.TypeSOA: serial, dns.TypeIXFR: ixfr, dns.TypeAXFR: axfr}
}

func (p *scriptedPrimary) ServeDNS(w dns.ResponseWriter, query *dns.Msg) {
	defer w.Close()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.asked <- query.Question[0].Qtype
	for text := range strings.SplitSeq(p.replies[query.Question[0].Qtype], ";") {
		if text = strings.TrimSpace(text); text == "" || query.IsTsig() == nil || w.TsigStatus() != nil {
			return
		} else if !strings.Contains(text, " ") {
			text = "@ SOA ns admin " + text + " 7200 3600 1209600 60"
		}
		reply := new(dns.Msg).SetReply(query).SetTsig("all.", dns.HmacSHA256, 300, time.Now().Unix())
		reply.Authoritative, reply.Answer = true, []dns.RR{dynRecord(text)}
		if w.WriteMsg(reply) != nil {
			return
		}
		w.TsigTimersOnly(true)
	}
}

func followConfig(p *scriptedPrimary, sign bool) signer.DaemonConfig {
	c := updates()
	c.Follow = []signer.FollowedZone{{Zone: "dyn.example", Primary: p.addr, Key: "all", DNSSEC: sign}}
	return c
}

func (r *daemonRig) notify() {
	r.t.Helper()
	if rcode := r.send("udp", "", new(dns.Msg).SetNotify("dyn.example.")); rcode != "NOERROR" {
		r.t.Fatal(rcode)
	}
}

func TestFollow(t *testing.T) {
	t.Parallel()
	p := newScriptedPrimary(t)
	p.offer("2000000000", "", "2000000000; @ NS ns; x TXT a; x.other. TXT foreign; 2000000000")
	r := newDaemonRig(t).start(followConfig(p, false))
	want := func(serial, text string) {
		t.Helper()
		r.await("dyn.example. SOA", "ns.dyn.example. admin.dyn.example. "+serial+" 7200 3600 1209600 60")
		if got := r.served("x.dyn.example. TXT"); got != text {
			t.Fatalf("serial %s has %s, not %s", serial, got, text)
		}
	}
	want("2000000000", `"a"`)
	if rcode := r.send("udp", "all", script("add x TXT b")); rcode != "REFUSED" {
		t.Errorf("an update to a followed zone gives %s", rcode)
	}

	p.offer("4000000000", "4000000000; 2000000000; x TXT a; 3000000000; x TXT b; 3000000000; 4000000000; x TXT c; 4000000000", "")
	r.notify()
	want("4000000000", `"b","c"`)

	// The serial wraps round, and the IXFR holds the whole zone.
	p.offer("5", "5; @ NS ns; x TXT d; 5", "")
	r.notify()
	want("5", `"d"`)

	for _, broken := range []string{
		"6; @ NS ns; x TXT cut",
		"6; @ NS ns; x TXT mixed; 7",
		"6; @ NS ns; x TXT clash; x CNAME ns; 6",
		"6; x TXT bare; 6",
	} {
		p.offer("6", broken, broken)
		for len(p.asked) > 0 {
			<-p.asked
		}
		// A second round shows that the first is over.
		for range 2 {
			for r.notify(); <-p.asked != dns.TypeAXFR; {
				t.Log("waiting for the AXFR")
			}
		}
		want("5", `"d"`)
	}

	// An IXFR that does not fit gives way to an AXFR.
	p.offer("6", "6; 5; x TXT unknown; 6; x TXT wrong; 6", "6; @ NS ns; x TXT e; 6")
	r.notify()
	want("6", `"e"`)

	result, err := r.Root.Signer.Set(t.Context(), signer.Record{Name: "x.dyn.example.", Type: "TXT", Data: []string{"f"}})
	if err != nil || !strings.Contains(strings.Join(result.Warnings, "\n"), "follows a primary") {
		t.Errorf("a key holder's edit gives %v, and warns %q", err, result.Warnings)
	}
}

func TestFollowAndSign(t *testing.T) {
	t.Parallel()
	p := newScriptedPrimary(t)
	p.offer("2", "", "2; @ NS ns; x TXT a; 2")
	r := newDaemonRig(t).start(followConfig(p, true))
	r.await("x.dyn.example. TXT", `"a"`)
	p.offer("3", "3; 2; x TXT a; 3; x TXT b; 3", "")
	r.notify()
	r.await("x.dyn.example. TXT", `"b"`)
	if answer := r.ask("x.dyn.example.", dns.TypeTXT).Answer; len(answer) != 2 {
		t.Errorf("want a record and its signature, got %v", answer)
	}

	file := proxytest.ZoneFile(t, "dyn.example", dynZone)
	merge := func() error {
		_, err := r.Root.Signer.Apply(t.Context(), signer.ApplyOptions{}, file.WithMerge(signer.PreferNeither))
		return err
	}
	wantMessage(t, merge(), "follows a primary")
	r.stop()
	r.Apply("dyn.example", dynZone)
	want(t, merge(), nil)
}

func TestFollowAPrimaryThatStopsSigning(t *testing.T) {
	t.Parallel()
	p := newScriptedPrimary(t)
	p.offer("2", "", "2; @ RRSIG SOA 13 2 60 20400101000000 20200101000000 1 dyn.example. AAAA; @ NS ns; x TXT a; 2")
	r := newDaemonRig(t).start(followConfig(p, false))
	r.await("x.dyn.example. TXT", `"a"`)
	p.offer("3", "3; @ NS ns; x TXT b; 3", "")
	r.notify()
	r.await("x.dyn.example. TXT", `"b"`)
}

func TestNotifyOnlyFromThePrimary(t *testing.T) {
	t.Parallel()
	p := newScriptedPrimary(t)
	p.offer("2", "", "2; @ NS ns; x TXT a; 2")
	r := newDaemonRig(t).start(followConfig(p, false))
	r.await("x.dyn.example. TXT", `"a"`)
	if rcode := r.send("udp", "", new(dns.Msg).SetNotify("other.example.")); rcode != "NOTAUTH" {
		t.Errorf("a zone that is not followed gives %s", rcode)
	}
	stranger := dns.Client{Dialer: &net.Dialer{LocalAddr: &net.UDPAddr{IP: net.IPv4(127, 0, 0, 2)}}, Timeout: time.Minute}
	conn, err := stranger.Dial(r.addr)
	if err != nil {
		t.Skip("this system has one loopback address:", err)
	}
	defer conn.Close()
	if reply, _, err := stranger.ExchangeWithConn(new(dns.Msg).SetNotify("dyn.example."), conn); err != nil || reply.Rcode != dns.RcodeRefused {
		t.Error(reply, err)
	}
}

func TestALowerSerialIsTakenOnceTheCopyHasRunOut(t *testing.T) {
	t.Parallel()
	const expired = "@ RRSIG SOA 13 2 60 20210101000000 20200101000000 1 dyn.example. AAAA"
	for _, first := range []string{
		"9; " + expired + "; @ NS ns; x TXT a; 9",
		"@ SOA ns admin 9 7200 3600 0 60; @ NS ns; x TXT a; 9",
	} {
		p := newScriptedPrimary(t)
		p.offer("9", "", first)
		r := newDaemonRig(t).start(followConfig(p, false))
		r.await("x.dyn.example. TXT", `"a"`)
		p.offer("5", "", "5; @ NS ns; x TXT b; 5")
		r.notify()
		r.await("x.dyn.example. TXT", `"b"`)
	}
}
