package signer_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
)

// query returns the reply to a question under a key, or none, as "RCODE answer types | authority types".
func (r *daemonRig) query(network, key, question string) string {
	name, rrtype, _ := strings.Cut(question, " ")
	m := new(dns.Msg).SetQuestion(name, dns.StringToType[rrtype])
	if key != "" {
		m.SetTsig(key+".", dns.HmacSHA256, 300, time.Now().Unix())
	}
	client := dns.Client{Net: network, Timeout: time.Minute, TsigSecret: map[string]string{key + ".": tsigSecret}}
	reply, _, err := client.Exchange(m, r.addr)
	if err != nil || key != "" && reply.IsTsig() == nil {
		return fmt.Sprint(reply, err)
	}
	words := []string{dns.RcodeToString[reply.Rcode]}
	if reply.Truncated {
		words = append(words, "TC")
	}
	for _, rr := range reply.Answer {
		words = append(words, strings.TrimPrefix(rr.String(), rr.Header().String()))
	}
	words = append(words, "|")
	for _, rr := range reply.Ns {
		words = append(words, dns.Type(rr.Header().Rrtype).String())
	}
	return strings.Join(words, " ")
}

// transfer returns how many records a transfer has, once every message's signature is verified.
func (r *daemonRig) transfer(key string, m *dns.Msg) string {
	in := dns.Transfer{ReadTimeout: time.Minute}
	if key != "" {
		in.TsigSecret = map[string]string{key + ".": tsigSecret}
		m.SetTsig(key+".", dns.HmacSHA256, 300, time.Now().Unix())
	}
	envelopes, err := in.In(m, r.addr)
	if err != nil {
		return err.Error()
	}
	records := 0
	for e := range envelopes {
		if records += len(e.RR); e.Error != nil {
			err = e.Error
		}
	}
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint(records, " records")
}

func axfr(zone string) *dns.Msg { return new(dns.Msg).SetAxfr(zone) }

const refusedTransfer = "dns: bad xfr rcode: 5"

// checkReads asks what Terraform and external-dns do, wherever r.addr is.
func checkReads(t *testing.T, r *daemonRig) {
	t.Helper()
	everywhere := []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}
	candidate := signer.Candidate{Name: "www.dyn.example", Type: "A", Data: [][]string{{"192.0.2.99"}}, Subnets: everywhere, Weight: 1}
	if _, err := r.Root.Signer.Steer(t.Context(), candidate); err != nil {
		t.Fatal(err)
	}
	long := strings.Repeat("x", 250)
	if got := r.send("tcp", "all", script("add sub NS ns.other.; add *.wild TXT w; add big TXT "+long+" "+long)); got != "NOERROR" {
		t.Fatal(got)
	}
	for question, want := range map[string]string{
		"www.dyn.example. A":      "NOERROR 192.0.2.1 192.0.2.2 |",
		"alias.dyn.example. TXT":  `NOERROR www.dyn.example. "hello" |`,
		"www.dyn.example. MX":     "NOERROR | SOA",
		"none.dyn.example. A":     "NXDOMAIN | SOA",
		"a.wild.dyn.example. TXT": `NOERROR "w" |`,
		"sub.dyn.example. NS":     "NOERROR | NS",
		"big.dyn.example. TXT":    "NOERROR TC |",
		"other. A":                "REFUSED |",
		"dyn.example. AXFR":       "NOTIMP |",
	} {
		if got := r.query("udp", "acme", question); got != want {
			t.Errorf("%s: got %s, want %s", question, got, want)
		}
	}
	if got := r.query("tcp", "acme", "big.dyn.example. TXT"); !strings.Contains(got, long) {
		t.Errorf("over TCP a large RRset gives %s", got)
	}

	// Another writer's change shows at once.
	if _, err := r.Root.Signer.Set(t.Context(), signer.Record{Name: "www.dyn.example", Type: "TXT", Data: []string{"new"}}); err != nil {
		t.Fatal(err)
	}
	if got := r.query("udp", "all", "www.dyn.example. TXT"); got != `NOERROR "new" |` {
		t.Errorf("after another writer's change: %s", got)
	}

	r.Apply("large.example", dynZone+"$GENERATE 1-4000 n$ TXT "+long+"\n") // several parts of a relayed reply
	for want, m := range map[string]*dns.Msg{
		"4009 records": axfr("large.example."),
		"12 records":   new(dns.Msg).SetIxfr("dyn.example.", 1, ".", "."),
		"1 records":    new(dns.Msg).SetIxfr("large.example.", 1, ".", "."),
	} {
		if got := r.transfer("all", m); got != want {
			t.Errorf("%v: got %s, want %s", m.Question, got, want)
		}
	}
	if got := r.transfer("acme", axfr("large.example.")); got != refusedTransfer {
		t.Errorf("a key with no grant in a zone gets %s", got)
	}
}

func TestTheSignerAnswersQueriesAndTransfers(t *testing.T) {
	t.Parallel()
	r := newDaemonRig(t).start(updates())
	checkReads(t, r)
	if got := r.query("udp", "", "www.dyn.example. A"); got != "NOERROR 192.0.2.1 192.0.2.2 |" {
		t.Errorf("an unsigned query gets %s", got)
	}
	if got := r.transfer("", axfr("dyn.example.")); got != refusedTransfer {
		t.Errorf("an unsigned transfer gets %s", got)
	}
}

func TestRulesAllowTransfersFromTheSigner(t *testing.T) {
	t.Parallel()
	r := newDaemonRig(t)
	r.Apply("other.example", dynZone)
	r.start(signer.DaemonConfig{AllowTransfer: []string{"dyn.example=127.0.0.1"}})
	for zone, want := range map[string]string{
		"dyn.example.": "9 records", "other.example.": refusedTransfer, "www.dyn.example.": "dns: bad xfr rcode: 9",
	} {
		if got := r.transfer("", axfr(zone)); got != want {
			t.Errorf("%s: got %s, want %s", zone, got, want)
		}
	}
}

func TestAGrantInAZoneShowsNothingOfItsPrivateParent(t *testing.T) {
	t.Parallel()
	r := newDaemonRig(t)
	r.Apply("lan.dyn.example", dynZone)
	if _, _, err := r.Root.Signer.SetPolicy(t.Context(), "dyn.example", func(p *keyspace.Policy) error { return p.Set("access", "private") }); err != nil {
		t.Fatal(err)
	}
	c := updates()
	c.Allow[1].Names = []string{"*.lan.dyn.example"}
	c.AllowTransfer = []string{"127.0.0.1"}
	r.start(c)
	for _, step := range [][2]string{
		{r.query("udp", "all", "www.dyn.example. TXT"), `NOERROR "hello" |`},
		{r.query("udp", "acme", "www.dyn.example. TXT"), "REFUSED |"},
		{r.query("udp", "", "none.dyn.example. TXT"), "REFUSED |"},
		{r.transfer("all", axfr("dyn.example.")), "9 records"},
		{r.transfer("acme", axfr("dyn.example.")), refusedTransfer},
		{r.transfer("", axfr("dyn.example.")), refusedTransfer},
	} {
		if step[0] != step[1] {
			t.Errorf("got %s, want %s", step[0], step[1])
		}
	}
}
