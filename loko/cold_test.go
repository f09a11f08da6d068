package loko_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

const coldOrigin = "cold.example."

// newColdEdge returns an edge, below another, for a synthetic zone of 1 MB that neither holds.
func newColdEdge(t *testing.T, policy ...string) (*proxytest.Tree, *proxytest.Proxy, keyspace.ID) {
	tree := proxytest.New(t, keepParent, func(c *loko.ProxyConfig) {
		c.DNSOptions.KVZone, c.DNSOptions.KVZoneNS = "kv.example.", []string{"ns.example."}
	})
	var text strings.Builder
	text.WriteString(apexRecords + "alias CNAME host1\nmail MX 1 host2\nhost2 A 192.0.2.2\n*.any TXT wild\nsub NS ns.sub\nns.sub A 192.0.2.3\n")
	for i := range 1000 {
		fmt.Fprintf(&text, "host%d TXT%s\n", i, strings.Repeat(" "+strings.Repeat("x", 250), 4))
	}
	id := tree.Apply(coldOrigin, text.String()).Keyspace
	setPolicy(t, tree.Root, coldOrigin, append(policy, "replicas=demand")...)
	return tree, tree.Join(tree.Join(tree.Root)), id
}

// askCold asks again if a stalled machine holds a query past the cut-off.
func askCold(t *testing.T, p *proxytest.Proxy, name string, rrtype uint16) (reply *dns.Msg) {
	t.Helper()
	query := new(dns.Msg).SetQuestion(name, rrtype).SetEdns0(dns.DefaultMsgSize, true)
	query.Id = 1
	for range 3 {
		if reply = askDNS(t, p, query); reply.Rcode != dns.RcodeServerFailure {
			break
		}
	}
	return reply
}

func awaitCutOff(t *testing.T, p *proxytest.Proxy) {
	t.Helper()
	proxytest.Eventually(t, func() error {
		if statusOf(t, p).Leased {
			return errors.New("it still holds a lease")
		}
		return nil
	})
}

func wantCold(t *testing.T, tree *proxytest.Tree) {
	t.Helper()
	for _, p := range tree.Proxies[1:] {
		if s := statusOf(t, p); s.Held != len(tree.Proxies)+1 || s.Counters["excerpts"] == 0 {
			t.Errorf("%s holds %d keyspaces after %d excerpts", p.Config.Name, s.Held, s.Counters["excerpts"])
		}
	}
}

func TestAColdEdgeAnswersAsTheRootDoes(t *testing.T) {
	t.Parallel()
	tree, edge, _ := newColdEdge(t, "level:host7/TXT=linearizable")
	_, err := tree.Root.Signer.StartSigning(t.Context(), coldOrigin, signer.ECDSAP256)
	check(t, err)
	for name, rrtype := range map[string]uint16{
		"host7.": dns.TypeTXT, "host8.": dns.TypeAAAA, "absent.": dns.TypeA, "alias.": dns.TypeTXT, "mail.": dns.TypeMX,
		"a.b.any.": dns.TypeTXT, "any.": dns.TypeA, "www.sub.": dns.TypeA, "": dns.TypeDNSKEY,
	} {
		got, want := askCold(t, edge, name+coldOrigin, rrtype), askCold(t, tree.Root, name+coldOrigin, rrtype)
		if got.String() != want.String() || !strings.Contains(got.String(), "RRSIG") {
			t.Errorf("the edge says\n%v\nand the root\n%v", got, want)
		}
	}
	wantCold(t, tree)
}

func TestAColdEdgeIsFreshUntilAndAfterDemandEarnsTheZone(t *testing.T) {
	t.Parallel()
	tree, edge, _ := newColdEdge(t)
	before := statusOf(t, edge).Held
	queries := 0
	for held := 0; held < 3; queries++ {
		text := fmt.Sprint(queries)
		_, err := tree.Root.Signer.Set(t.Context(), signer.Record{Name: "www." + coldOrigin, Type: "TXT", Data: []string{text}})
		check(t, err)
		if r := askCold(t, edge, "www."+coldOrigin, dns.TypeTXT); len(r.Answer) != 1 || dns.Field(r.Answer[0], 1) != text {
			t.Fatalf("after %s was acknowledged: %v", text, r)
		}
		if statusOf(t, edge).Held > before {
			held++
		}
		if queries > 1000 {
			t.Fatal("the edge never fetched the zone")
		}
	}
	if queries < 20 {
		t.Errorf("only %d queries fetched a megabyte", queries)
	}
}

func TestAColdEdgeRefusesAPrivateZone(t *testing.T) {
	t.Parallel()
	tree, edge, id := newColdEdge(t, "access=private")
	if r := askCold(t, edge, "host1."+coldOrigin, dns.TypeTXT); r.Rcode != dns.RcodeRefused || len(r.Answer)+len(r.Ns) > 0 {
		t.Errorf("got %v, want REFUSED", r)
	}
	if r := askCold(t, edge, fmt.Sprintf("a.%s.kv.example.", id), dns.TypeTXT); !strings.Contains(r.String(), "is private") {
		t.Errorf("the refusal gives no reason: %v", r)
	}
	wantCold(t, tree)
}

func TestAColdEdgeReadsAnEntryByItsKey(t *testing.T) {
	t.Parallel()
	tree, edge, id := newColdEdge(t)
	for key, value := range map[string]keyspace.Plain{
		"Www/Best": {Data: []byte("found")}, "via": {Link: &keyspace.Link{Keyspace: id, Path: "Www"}},
	} {
		_, err := tree.Root.Signer.Put(t.Context(), coldOrigin, key, value)
		check(t, err)
	}
	for name, want := range map[string]string{"best.www": "found", "best.via": "found", "www": "NOERROR", "worst.www": "NXDOMAIN"} {
		r := askCold(t, edge, fmt.Sprintf("%s.%s.kv.example.", name, id), dns.TypeTXT)
		got := dns.RcodeToString[r.Rcode]
		if len(r.Answer) > 0 {
			got = dns.Field(r.Answer[0], 1)
		}
		if got != want {
			t.Errorf("%s gives %s, want %s", name, got, want)
		}
	}
	wantCold(t, tree)
}

func TestAColdEdgeWithTheRootDeadSaysThatItHasNoCopy(t *testing.T) {
	t.Parallel()
	tree, edge, id := newColdEdge(t, "level=local")
	local := keyspace.Level{Kind: keyspace.Local}
	surely(tree.Proxies[1].Client.Read(t.Context(), id, local, keyspace.PolicySpan())) // the parent has a copy
	tree.Root.Stop()
	awaitCutOff(t, edge)
	for _, name := range []string{"host1." + coldOrigin, fmt.Sprintf("a.%s.kv.example.", id)} {
		r := askDNS(t, edge, new(dns.Msg).SetQuestion(name, dns.TypeTXT).SetEdns0(dns.DefaultMsgSize, false))
		if r.Rcode != dns.RcodeServerFailure || !strings.Contains(r.String(), "no copy here") {
			t.Errorf("got %v", r)
		}
	}
	if _, err := edge.Client.Read(t.Context(), id, local); err == nil || !strings.Contains(err.Error(), "holds no copy") {
		t.Errorf("the API says: %v", err)
	}
}
