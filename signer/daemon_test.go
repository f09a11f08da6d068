package signer_test

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/internal/testing/webtest"
	"github.com/loko-dns/loko/signer"
)

const (
	tsigSecret = "c2VjcmV0IGZvciB0ZXN0cyBvbmx5"
	dynZone    = `$TTL 60
@ SOA ns admin 1 7200 3600 1209600 60
@ NS ns
ns A 192.0.2.53
www A 192.0.2.1
www A 192.0.2.2
www TXT hello
alias CNAME www
a.deep A 192.0.2.9
`
)

// A daemonRig is a root, an edge and a daemon that talks to the root.
type daemonRig struct {
	*proxytest.Tree
	t    testing.TB
	edge *proxytest.Proxy
	addr string
	stop func()
	log  webtest.Buffer
}

func newDaemonRig(t testing.TB) *daemonRig {
	tree := proxytest.New(t)
	tree.Apply("dyn.example", dynZone)
	return &daemonRig{Tree: tree, t: t, edge: tree.Join(tree.Root)}
}

// updates allows the key "all" everything, and "acme" its challenges.
func updates() signer.DaemonConfig {
	return signer.DaemonConfig{
		TSIGKeys: []string{"all:" + tsigSecret, "acme:" + tsigSecret},
		Allow: []signer.Grant{
			{Key: "all", Names: []string{"**.example"}, Types: []string{"any"}},
			{Key: "ACME", Names: []string{"_acme-challenge.**.dyn.example", "www.dyn.example"}, Types: []string{"TXT"}},
		},
	}
}

func (r *daemonRig) start(c signer.DaemonConfig) *daemonRig {
	r.t.Helper()
	ready, ended := make(chan string, 1), make(chan error, 1)
	c.Listen, c.Ready, c.Logger = "127.0.0.1:0", func(addr string) { ready <- addr }, slog.New(slog.NewTextHandler(io.MultiWriter(r.t.Output(), &r.log), nil))
	ctx, cancel := context.WithCancel(context.Background())
	owner := signer.New(r.Keys, r.Root.NewClient())
	go func() { ended <- owner.Run(ctx, c) }()
	select {
	case r.addr = <-ready:
	case err := <-ended:
		r.t.Fatal(err)
	}
	r.stop = sync.OnceFunc(func() {
		cancel()
		if err := <-ended; err != nil {
			r.t.Error(err)
		}
	})
	r.t.Cleanup(r.stop)
	return r
}

// send signs a message with a key, unless that is empty, and returns the reply's rcode.
func (r *daemonRig) send(network, key string, m *dns.Msg) string {
	if m = m.Copy(); key != "" {
		m.SetTsig(key+".", dns.HmacSHA256, 300, time.Now().Unix())
	}
	client := dns.Client{Net: network, Timeout: time.Minute, TsigSecret: map[string]string{key + ".": tsigSecret}}
	reply, _, err := client.Exchange(m, r.addr)
	// miekg/dns takes every NOTAUTH for a failure of TSIG.
	if reply == nil || err != nil && reply.Rcode != dns.RcodeNotAuth || key != "" && reply.IsTsig() == nil {
		return fmt.Sprint(reply, err)
	}
	return dns.RcodeToString[reply.Rcode]
}

func (r *daemonRig) ask(name string, rrtype uint16) *dns.Msg {
	r.t.Helper()
	query := new(dns.Msg).SetQuestion(name, rrtype).SetEdns0(dns.DefaultMsgSize, true)
	reply, _, err := (&dns.Client{Net: "tcp", Timeout: time.Minute}).Exchange(query, fmt.Sprint(r.edge.DNSAddrs()[0]))
	if err != nil {
		r.t.Fatal(err)
	}
	return reply
}

// served returns the data that the edge gives for "NAME TYPE", sorted.
func (r *daemonRig) served(question string) string {
	r.t.Helper()
	name, rrtype, _ := strings.Cut(question, " ")
	var data []string
	for _, rr := range r.ask(name, dns.StringToType[rrtype]).Answer {
		if rr.Header().Rrtype == dns.StringToType[rrtype] && rr.Header().Name == name {
			data = append(data, strings.TrimPrefix(rr.String(), rr.Header().String()))
		}
	}
	slices.Sort(data)
	return strings.Join(data, ",")
}

func (r *daemonRig) await(question, want string) {
	r.t.Helper()
	proxytest.Eventually(r.t, func() error {
		if got := r.served(question); got != want {
			return fmt.Errorf("%s is %q, not %q", question, got, want)
		}
		return nil
	})
}

func dynRecord(text string) dns.RR {
	parser := dns.NewZoneParser(strings.NewReader(text+"\n"), "dyn.example.", "")
	parser.SetDefaultTTL(60)
	rr, ok := parser.Next()
	if !ok {
		panic(parser.Err())
	}
	return rr
}

// script builds an update of dyn.example from steps like nsupdate's, parted by ";".
func script(steps string) *dns.Msg {
	m := new(dns.Msg).SetUpdate("dyn.example.")
	for step := range strings.SplitSeq(steps, ";") {
		verb, rest, _ := strings.Cut(strings.TrimSpace(step), " ")
		if whole := map[string]func([]dns.RR){"add": m.Insert, "del": m.Remove, "is": m.Used}[verb]; whole != nil {
			whole([]dns.RR{dynRecord(rest)})
			continue
		}
		name, rrtype, _ := strings.Cut(rest, " ")
		header := dynRecord(name + " TXT x").Header()
		header.Rrtype = dns.StringToType[rrtype]
		map[string]func([]dns.RR){
			"delset": m.RemoveRRset, "delname": m.RemoveName,
			"yxdomain": m.NameUsed, "nxdomain": m.NameNotUsed, "yxrrset": m.RRsetUsed, "nxrrset": m.RRsetNotUsed,
		}[verb]([]dns.RR{&dns.ANY{Hdr: *header}})
	}
	return m
}

func TestDaemonResignsAZoneAddedLater(t *testing.T) {
	t.Parallel()
	r := newDaemonRig(t).start(signer.DaemonConfig{})
	const day = 24 * time.Hour
	past := signer.New(r.Keys, r.Root.Client)
	past.SetClock(func() time.Time { return time.Now().Add(-24 * day) })
	if _, err := past.Apply(t.Context(), signer.ApplyOptions{}, proxytest.ZoneFile(t, "late.example", dynZone).WithDNSSEC(signer.Ed25519)); err != nil {
		t.Fatal(err)
	}
	proxytest.Eventually(t, func() error {
		if signature := r.ask("www.late.example.", dns.TypeTXT).Answer[1].(*dns.RRSIG); !signature.ValidityPeriod(time.Now().Add(20 * day)) {
			return fmt.Errorf("not renewed: %v", signature)
		}
		return nil
	})
}

func TestDaemonConfigFaults(t *testing.T) {
	check := func(c signer.HealthCheck) signer.DaemonConfig {
		c.Name, c.Primary = "www.example", append(c.Primary, "192.0.2.1")
		return signer.DaemonConfig{Checks: []signer.HealthCheck{c}}
	}
	grant := func(g signer.Grant) signer.DaemonConfig {
		c := updates()
		c.Allow = []signer.Grant{g}
		return c
	}
	for want, config := range map[string]signer.DaemonConfig{
		"not HOST:PORT":         {Listen: "localhost"},
		"no TSIG key is use":    {TSIGKeys: updates().TSIGKeys},
		"need a TSIG key":       {Allow: updates().Allow},
		"name one of":           grant(signer.Grant{Names: []string{"a.example"}}),
		"no names":              grant(signer.Grant{Key: "all"}),
		"whole labels":          grant(signer.Grant{Key: "all", Names: []string{"host*.example"}}),
		"TXXT":                  grant(signer.Grant{Key: "all", Names: []string{"example"}, Types: []string{"TXXT"}}),
		`such as "300ms"`:       grant(signer.Grant{Key: "all", Names: []string{"example"}, ReplyWithin: 300}),
		"has no TLS":            {AllowTransfer: []string{"192.0.2.1,tls"}},
		"nothing to relay":      {Relay: true},
		"allow-transfer rule 1": {AllowTransfer: []string{"key:missing"}},
		"write it like 192":     {Follow: []signer.FollowedZone{{Zone: "example", Primary: "192.0.2.1@53"}}},
		"not among those":       {Follow: []signer.FollowedZone{{Zone: "example", Primary: "::1", Key: "k"}}},
		"followed twice":        {Follow: []signer.FollowedZone{{Zone: "example", Primary: "::1"}, {Zone: "Example.", Primary: "::1"}}},
		"write it like http":    check(signer.HealthCheck{Probe: "tcp://"}),
		"with its unit":         check(signer.HealthCheck{Probe: "tcp://:1", Interval: 10}),
		"listed twice":          check(signer.HealthCheck{Probe: "tcp://:1", Backup: []string{"192.0.2.1"}}),
	} {
		if err := config.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}
