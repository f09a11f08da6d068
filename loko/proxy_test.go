package loko_test

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/format/invite"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

const smallZone = "$TTL 60\n@ SOA ns admin 1 7200 900 86400 60\n@ NS ns\nns A 192.0.2.1\nwww TXT the-first-value\n"

func shortLease(c *loko.ProxyConfig) { c.Lease = 600 * time.Millisecond }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// answer returns what a proxy says of www.example. TXT: the text or the rcode,
// then "stale" if it is marked so.
func answer(t *testing.T, p *proxytest.Proxy) string {
	t.Helper()
	query := new(dns.Msg).SetQuestion("www.example.", dns.TypeTXT).SetEdns0(1232, false)
	response, _, err := (&dns.Client{Timeout: time.Minute}).Exchange(query, p.DNSAddrs()[0].String())
	check(t, err)
	said := dns.RcodeToString[response.Rcode]
	if len(response.Answer) > 0 {
		said = response.Answer[0].(*dns.TXT).Txt[0]
	}
	for _, option := range response.IsEdns0().Option {
		if e, ok := option.(*dns.EDNS0_EDE); ok && e.InfoCode == dns.ExtendedErrorCodeStaleAnswer {
			said += " stale"
		}
	}
	return said
}

func awaitAnswer(t *testing.T, p *proxytest.Proxy, want string) {
	t.Helper()
	proxytest.Eventually(t, func() error {
		if got := answer(t, p); got != want {
			return fmt.Errorf("%s answers %q, want %q", p.Config.Name, got, want)
		}
		return nil
	})
}

func setWWW(t *testing.T, p *proxytest.Proxy, text string) {
	t.Helper()
	_, err := p.Signer.Set(t.Context(), signer.Record{Name: "www.example", Type: "TXT", Data: []string{text}})
	check(t, err)
}

func TestEdgeOutlastsItsRoot(t *testing.T) {
	t.Parallel()
	for cutOff, want := range map[keyspace.CutOff]string{keyspace.CutOffStale: "the-first-value stale", keyspace.CutOffFail: "SERVFAIL"} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			tree := proxytest.New(t, shortLease)
			tree.Apply("example.", smallZone)
			_, _, err := tree.Root.Signer.SetPolicy(t.Context(), "example.", func(p *keyspace.Policy) error { p.CutOff = cutOff; return nil })
			check(t, err)
			edge := tree.Join(tree.Root)
			awaitAnswer(t, edge, "the-first-value")

			tree.Root.Stop()
			awaitAnswer(t, edge, want)
			edge.Stop()
			edge.Start()
			if got := answer(t, edge); got != want {
				t.Errorf("after a restart: got %q, want %q", got, want)
			}

			tree.Root.Start()
			setWWW(t, tree.Root, "second")
			awaitAnswer(t, edge, "second")
		})
	}
}

func TestDamagedKeyspaceIsRefilledAtAnEdgeAndReportedAtTheRoot(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t, shortLease)
	tree.Apply("example.", smallZone)
	edge := tree.Join(tree.Root)
	damage := func(p *proxytest.Proxy) {
		p.Stop()
		path := filepath.Join(p.Config.Data, "loko.db")
		data, err := os.ReadFile(path)
		check(t, err)
		if !bytes.Contains(data, []byte("the-first-value")) {
			t.Fatal("the store does not hold the record")
		}
		check(t, os.WriteFile(path, bytes.ReplaceAll(data, []byte("the-first-value"), []byte("a-damaged-value")), 0o600))
	}

	damage(edge)
	edge.Start()
	if got := answer(t, edge); !strings.HasPrefix(got, "the-first-value") {
		t.Errorf("the edge answers %q", got)
	}
	damage(tree.Root)
	wantDamagedRoot(t, tree.Root)
}

func TestUsedInviteGivesNoPower(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t)
	edge := tree.Join(tree.Root)
	v, err := invite.Parse(edge.Config.Join)
	check(t, err)
	identity := ed25519.NewKeyFromSeed(v.Seed[:])
	key := keyspace.Certify(identity, identity, 2)
	state, err := edge.Client.Read(t.Context(), key.Keyspace(), keyspace.Level{}, keyspace.MemberSpan())
	check(t, err)
	change, _, err := state.Sign(key, []keyspace.Edit{keyspace.Member{Name: "usurper"}.Edit()}, keyspace.SignOptions{Admission: v.Admission})
	check(t, err)
	if err := edge.Client.Submit(t.Context(), change); !errors.Is(err, keyspace.ErrNotAdmitted) {
		t.Errorf("a later working key gave %v", err)
	}

	again := edge.Config
	again.Data, again.Overlay = t.TempDir(), "127.0.0.1:0"
	if _, err := loko.StartProxy(t.Context(), again); err == nil || !strings.Contains(err.Error(), "has been used") {
		t.Errorf("a second join gave %v", err)
	}
}

func TestClosedTreeLeavesNothingRunning(t *testing.T) {
	before := runtime.NumGoroutine()
	t.Run("tree", func(t *testing.T) {
		tree := proxytest.New(t)
		tree.Apply("example.", smallZone)
		setWWW(t, tree.Join(tree.Join(tree.Root)), "second")
	})
	proxytest.Eventually(t, func() error {
		if now := runtime.NumGoroutine(); now > before {
			return fmt.Errorf("%d goroutines, from %d", now, before)
		}
		return nil
	})
}

func TestProxySaysWhichItIs(t *testing.T) {
	t.Parallel()
	root := proxytest.New(t).Root
	for name, want := range map[string]string{"ID.server.": root.Config.Name, "version.bind.": "LOKO"} {
		query := &dns.Msg{Question: []dns.Question{{Name: name, Qtype: dns.TypeTXT, Qclass: dns.ClassCHAOS}}}
		response, _, err := (&dns.Client{Timeout: time.Minute}).Exchange(query, root.DNSAddrs()[0].String())
		check(t, err)
		if got := fmt.Sprint(response.Answer); got != fmt.Sprintf("[%s\t0\tCH\tTXT\t%q]", name, want) {
			t.Errorf("got %s", got)
		}
	}
}
