//go:build external

package e2e

import (
	"fmt"
	"net"
	"os/exec"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

func TestAliasThroughUnbound(t *testing.T) {
	t.Parallel()
	const apex = "$TTL 1\n@ SOA ns.example. admin 1 1 1 1209600 1\n@ NS ns.example.\n"
	// The targets are in another tree, which is all that Unbound knows.
	provider := lab.NewHome(t)
	targets := provider.Found("provider", lab.WriteFile(t, "signed.example.zone",
		apex+"lb CNAME pool\npool A 192.0.2.10\npool AAAA 2001:db8::10\n$GENERATE 1-120 many A 198.51.100.$\n"))
	resolver := startUnbound(t, targets)

	home, bind, knot := lab.NewHome(t), lab.FreeAddr(t), lab.FreeAddr(t)
	root := home.Found("root", "--allow-transfer", "127.0.0.1", "--notify", bind, "--notify", knot)
	file := lab.WriteFile(t, "example.com.zone", apex+"@ 60 ALIAS lb.signed.example.\n")
	wantText(t, home.Try("apply", "--dnssec", file).Stderr, "--resolver")
	awaitFindings(t, root, "alias example.com.")
	wantText(t, home.Try("status", "--check").Stdout, "no connected signer resolves")
	daemon, _ := startSigner(t, home, root, "--resolver", string(resolver))
	await := func(rrtype uint16, want ...string) {
		t.Helper()
		lab.Eventually(t, func() error { return root.Answers("example.com.", rrtype, want...) })
	}
	await(dns.TypeAAAA, "2001:db8::10")
	awaitFindings(t, root)
	home.Run("set", "big.example.com", "ALIAS", "many.signed.example.")
	lab.Eventually(t, func() error {
		if got := home.Run("get", "big.example.com", "A"); strings.Count(got, "198.51.100.") != 100 { // all that BIND takes
			return fmt.Errorf("an answer that needs TCP gives\n%s", got)
		}
		return nil
	})

	provider.Run("set", "pool.signed.example", "A", "192.0.2.11")
	provider.Run("delete", "pool.signed.example", "AAAA")
	await(dns.TypeA, "192.0.2.11")
	await(dns.TypeAAAA)
	provider.Run("delete", "lb.signed.example")
	daemon.Await("NXDOMAIN")
	awaitFindings(t, root, "alias example.com.")
	if n := gauge(t, root, "loko_aliases_failing"); n != 1 {
		t.Errorf("the metric is %v", n)
	}
	await(dns.TypeA, "192.0.2.11")

	startBINDSecondary(t, bind, root.DNS, []string{"example.com"})
	startKnotSecondary(t, knot, root.DNS, []string{"example.com"})
	awaitSameZones(t, root, []string{bind, knot}, []string{"example.com"})
	wantExportsToLoad(t, home, root)
	provider.Run("set", "lb.signed.example", "A", "192.0.2.12")
	await(dns.TypeA, "192.0.2.12")
	awaitFindings(t, root)

	home.Run("dnssec", "set", "--nsec3", "--zonemd", "example.com")
	provider.Run("set", "lb.signed.example", "AAAA", "2001:db8::12")
	await(dns.TypeAAAA, "2001:db8::12")
	exported := wantExportsToLoad(t, home, root)
	wantText(t, runTool(t, "ldns-verify-zone", "-ZZ", exported), "verified")

	// Elsewhere, that is a presigned file.
	other := lab.NewHome(t)
	copied := other.Found("other")
	other.Run("apply", exported)
	must(t, copied.Answers("example.com.", dns.TypeAAAA, "2001:db8::12"))
	runTool(t, "ldns-verify-zone", "-ZZ", lab.WriteFile(t, "again", other.Run("export", "example.com")))
	wantText(t, other.Run("apply", exported), "unchanged")
}

func runTool(t *testing.T, name string, args ...string) string {
	t.Helper()
	output, err := exec.Command(name, args...).CombinedOutput()
	if err != nil {
		t.Errorf("%s: %v\n%s", name, err, output)
	}
	return string(output)
}

// wantExportsToLoad returns the path of an export. That and a transfer must also read back as no change.
func wantExportsToLoad(t *testing.T, home *lab.Home, root *lab.Proxy) string {
	t.Helper()
	exported := lab.WriteFile(t, "export", home.Run("export", "example.com"))
	wantText(t, runTool(t, "named-checkzone", "-i", "local", "-D", "example.com", exported), "198.51.100.1")
	runTool(t, "dnssec-verify", "-o", "example.com", exported)
	runTool(t, "ldns-verify-zone", exported)
	home.Run("check", exported)
	host, port, _ := net.SplitHostPort(root.DNS)
	transferred := lab.WriteFile(t, "axfr", runTool(t, "dig", "@"+host, "-p", port, "example.com", "axfr"))
	for _, file := range []string{exported, transferred} {
		wantText(t, home.Run("plan", file), "nothing to change")
		wantText(t, home.Run("apply", file), "unchanged")
	}
	return exported
}

func TestTheLastReleaseBesideAliasesAndCatalogs(t *testing.T) {
	t.Parallel()
	older, home := lab.NewHome(t), lab.NewHome(t)
	older.Binary = lab.Released(t)
	home.Dir = older.Dir
	const zone = "$TTL 1\n@ SOA ns.example. admin 1 1 1 1209600 1\n@ NS ns.example.\nlb A 192.0.2.10\n"
	file := lab.WriteFile(t, "example.com.zone", zone+`own TYPE65401 \# 3 016200`+"\nown A 192.0.2.1\n")
	root := older.Found("root", file)
	wantText(t, home.Run("apply", file), "unchanged")
	home.Run("add", "own.example.com", "A", "192.0.2.2")
	startSigner(t, home, root, "--resolver", root.DNS)
	wantText(t, home.Try("set", "example.com", "ALIAS", "lb.example.com.").Stderr, "--resolver")
	lab.Eventually(t, func() error { return root.Answers("example.com.", dns.TypeA, "192.0.2.10") })
	must(t, root.Answers("own.example.com.", dns.TypeA, "192.0.2.1", "192.0.2.2"))
	wantText(t, older.Run("plan", lab.WriteFile(t, "export", home.Run("export", "example.com"))), "nothing to change")

	home.Run("catalog", "create", "catalog.invalid")
	older.Run("apply", lab.WriteFile(t, "example.net.zone", zone))
	lab.Eventually(t, func() error { // by the signer
		if listed := older.Run("export", "catalog.invalid"); !strings.Contains(listed, "PTR\texample.net.") {
			return fmt.Errorf("the catalog is\n%s", listed)
		}
		return nil
	})
}

func TestFollowPowerDNSsAlias(t *testing.T) {
	t.Parallel()
	primary := lab.FreeAddr(t)
	startPowerDNSAt(t, primary).Do("PATCH", pdnsZone, `{"rrsets": [{"name": "shop.example.com.", "type": "ALIAS", `+
		`"ttl": 60, "changetype": "REPLACE", "records": [{"content": "www.example.com."}]}]}`).Want(204)
	root := lab.NewHome(t).Found("root")
	// The target is in the same zone, so the name server will do as a resolver.
	startSigner(t, root.Home, root, "--follow", "example.com "+primary, "--resolver", root.DNS)
	lab.Eventually(t, func() error {
		www, err := root.Query("www.example.com.", dns.TypeA)
		if err != nil || len(www.Answer) == 0 {
			return fmt.Errorf("www gives %v, %w", www, err)
		}
		return root.Answers("shop.example.com.", dns.TypeA, www.Answer[len(www.Answer)-1].(*dns.A).A.String())
	})
}
