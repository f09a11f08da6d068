//go:build external && linux

package e2e

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

// startMinimisingUnbound starts a resolver that changes the case of names, asks for them label by
// label, and believes NXDOMAIN for all below. It asks one server for the root and a zone.
func startMinimisingUnbound(t *testing.T, server, zone string) string {
	const settings = `	module-config: "iterator"
	qname-minimisation: yes
	qname-minimisation-strict: yes
	harden-below-nxdomain: yes
	use-caps-for-id: yes
`
	return string(spawnUnbound(t, settings, map[string]string{".": server, zone: server}))
}

func digAt(t *testing.T, server string, args ...string) string {
	t.Helper()
	host, port, _ := net.SplitHostPort(server)
	return runTool(t, "dig", append([]string{"-r", "@" + host, "-p", port}, args...)...)
}

// A resolver follows a delegation only to port 53, so this needs a network of its own.
func TestKVZoneCanBeDelegated(t *testing.T) {
	lab.Isolate(t, func(*lab.Network) {
		home := lab.NewHome(t)
		root := home.Found("root", lab.WriteFile(t, "example.com.zone",
			relayZone+"kv NS kv1\nkv1 A 127.0.0.2\nbare NS kv2\nkv2 A 127.0.0.3\n"))
		home.Join(root, "kv1", "--dns", "127.0.0.2:53", "--kv-zone", "kv.example.com", "--kv-zone-ns", "kv1.example.com")
		home.Join(root, "kv2", "--dns", "127.0.0.3:53", "--kv-zone", "bare.example.com")
		resolver := startMinimisingUnbound(t, root.DNS, "example.com.")
		id := strings.TrimSpace(home.Run("kv", "create", "routes"))
		for _, value := range []string{"frankfurt", "paris"} {
			home.Run("kv", "put", "routes", "www/best", value)
			for _, suffix := range []string{"kv.example.com", "bare.example.com"} {
				wantText(t, digAt(t, resolver, "+short", "best.www."+id+"."+suffix, "TXT"), value)
				wantText(t, digAt(t, resolver, suffix, "NS"), "status: NOERROR")
			}
		}
	})
}

func TestKVZoneAgreesWithKVGet(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t)
	root := home.Found("root", lab.WriteFile(t, "example.com.zone", relayZone))
	middle := home.Join(root, "middle", "--fixed-parent")
	edge := home.Join(middle, "edge", "--fixed-parent", "--link-delay", "5ms", "--allow-transfer", "127.0.0.1",
		"--kv-zone", "kv.example.com", "--kv-zone-ns", "ns.example.com")
	resolver := startMinimisingUnbound(t, edge.DNS, "kv.example.com.")

	create := func(name string) string { return strings.TrimSpace(home.Run("kv", "create", name)) }
	start, routes := create("start"), create("routes")
	create("company")
	home.Run("kv", "link", "start", "Corp", "company")
	home.Run("kv", "link", "company", "net/EU", "routes")
	const key = "Corp/net/EU/www/bestRoute"
	below := "corp." + start + ".kv.example.com"
	name := "bestroute.www.eu.net." + below

	wantStatus := func(name, status string) {
		t.Helper()
		for _, server := range []string{resolver, edge.DNS} {
			wantText(t, digAt(t, server, name, "TXT"), "status: "+status, "ANSWER: 0")
		}
	}
	agree := func(want string) {
		t.Helper()
		for _, server := range []string{resolver, edge.DNS} {
			if got := strings.NewReplacer(`" "`, "", `"`, "").Replace(digAt(t, server, "+short", name, "TXT")); got != want+"\n" {
				t.Errorf("dig at %s gives %.80q, want %.80q", server, got, want)
			}
		}
		if got := home.Run("kv", "get", "--server", edge.URL(), start, key); got != want+"\n" {
			t.Errorf("kv get gives %.80q, want %.80q", got, want)
		}
	}
	put := func(value string) {
		t.Helper()
		home.Run("kv", "put", "routes", "www/bestRoute", value)
		agree(value)
	}

	wantStatus(name, "NXDOMAIN")
	for _, setting := range []string{"replicas=demand", "replicas=all", "level=linearizable"} {
		home.Run("policy", "routes", setting)
		for i := range 4 {
			put(fmt.Sprint(setting, i))
		}
	}
	put("")
	put(strings.Repeat("0123456789", 6400))
	for _, between := range []string{"", "net.", "eu.net.", "www.eu.net."} {
		wantStatus(between+below, "NOERROR")
	}
	home.Run("kv", "delete", "routes", "www/bestRoute")
	wantStatus(name, "NXDOMAIN")
	put("back")

	home.Run("kv", "put", "other", "v2/www/bestRoute", "moved")
	home.Run("kv", "link", "company", "net/EU", "other", "v2")
	agree("moved")

	wantText(t, digAt(t, edge.DNS, "kv.example.com", "NS"), "\tns.example.com.")
	wantText(t, digAt(t, resolver, "kv.example.com", "SOA"), "hostmaster.kv.example.com.")
	wantText(t, digAt(t, edge.DNS, "kv.example.com", "AXFR"), "Transfer failed")
	wantText(t, digAt(t, root.DNS, name, "TXT"), "ANSWER: 0") // it is off there

	home.Run("policy", "other", "access=private")
	home.Run("policy", "routes", "access=private")
	home.Run("view", "add", "lan", "--from", "127.0.0.0/8")
	home.Run("apply", "--view", "lan", lab.WriteFile(t, "example.com.zone", relayZone))
	for _, hidden := range []string{name, "www." + routes + ".kv.example.com", lanKeyspace(home, root, "example.com") + ".kv.example.com"} {
		wantText(t, digAt(t, edge.DNS, hidden, "TXT"), "status: REFUSED", "Prohibited")
	}
	wantText(t, digAt(t, resolver, name, "TXT"), "status: SERVFAIL")

	home.Run("kv", "put", "start", "own", "kept")
	home.Run("policy", "company", "cut-off=fail")
	own := "own." + start + ".kv.example.com"
	wantText(t, digAt(t, edge.DNS, own, "TXT"), `"kept"`)
	wantText(t, digAt(t, edge.DNS, below, "TXT"), "status: NOERROR")
	root.Kill()
	lab.Eventually(t, func() error {
		if got := digAt(t, edge.DNS, own, "TXT"); !strings.Contains(got, "Stale Answer") || !strings.Contains(got, `"kept"`) {
			return fmt.Errorf("without the root:\n%s", got)
		}
		return nil
	})
	wantText(t, digAt(t, edge.DNS, below, "TXT"), "status: SERVFAIL", "No Reachable Authority")
}
