package signer_test

import (
	"fmt"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

func TestSteeredAnswersValidate(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t)
	edge := tree.Join(tree.Root, func(c *loko.ProxyConfig) { c.Region = "eu" })
	tree.Apply("example.", "$TTL 60\n@ SOA ns admin 1 7200 900 86400 60\n@ NS ns\nns A 192.0.2.53\nwww A 192.0.2.10\n")
	succeed := func(_ signer.Result, err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	// One candidate is there when signing starts, and one comes after.
	s, ctx := tree.Root.Signer, t.Context()
	succeed(s.Steer(ctx, signer.Candidate{Name: "www.example", Type: "A", Data: [][]string{{"192.0.2.1"}}, Region: "eu", Weight: 1}))
	succeed(s.StartSigning(ctx, "example.", signer.DefaultAlgorithm))
	subnets := []netip.Prefix{netip.MustParsePrefix("198.51.0.0/16")}
	succeed(s.Steer(ctx, signer.Candidate{Name: "www.example", Type: "A", Data: [][]string{{"192.0.2.2"}}, Subnets: subnets, Weight: 1}))

	ask := func(p *proxytest.Proxy, name string, rrtype uint16, client string) *dns.Msg {
		query := new(dns.Msg).SetQuestion(name, rrtype).SetEdns0(1232, true)
		query.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_SUBNET{Code: dns.EDNS0SUBNET, Family: 1, SourceNetmask: 24, Address: net.ParseIP(client)}}
		response, _, err := (&dns.Client{Timeout: time.Minute}).Exchange(query, p.DNSAddrs()[0].String())
		if err != nil {
			t.Fatal(err)
		}
		return response
	}
	keys := ask(edge, "example.", dns.TypeDNSKEY, "203.0.113.0").Answer
	for _, c := range []struct {
		proxy        *proxytest.Proxy
		client, want string
	}{
		{tree.Root, "203.0.113.0", "192.0.2.10 /5"},
		{edge, "203.0.113.0", "192.0.2.1 /5"},
		{edge, "198.51.100.0", "192.0.2.2 /16"},
	} {
		m := ask(c.proxy, "www.example.", dns.TypeA, c.client)
		if len(m.Answer) != 2 {
			t.Fatalf("want a record and its signature, got %v", m)
		}
		if got := fmt.Sprintf("%s /%d", dns.Field(m.Answer[0], 1), m.IsEdns0().Option[0].(*dns.EDNS0_SUBNET).SourceScope); got != c.want {
			t.Errorf("%s for %s: got %s, want %s", c.proxy.Config.Name, c.client, got, c.want)
		}
		valid := false
		for _, rr := range keys {
			key, ok := rr.(*dns.DNSKEY)
			valid = valid || ok && m.Answer[1].(*dns.RRSIG).Verify(key, m.Answer[:1]) == nil
		}
		if !valid {
			t.Errorf("no key of the zone verifies %v", m.Answer)
		}
	}
}
