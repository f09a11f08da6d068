//go:build external && linux

package e2e

import (
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

func TestDnsdistGetsEachClientItsView(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t)
	p := home.Found("ns", lab.WriteFile(t, "example.com.zone", relayZone), "--proxy-protocol-from", dnsdistSource)
	for name, from := range map[string]string{"lan": lanNetwork, "balancer": dnsdistSource} {
		home.Run("view", "add", name, "--from", from)
		home.Run("set", "www.example.com", "TXT", name, "--view", name)
	}
	home.Run("set", "www.example.com", "TXT", "public")
	home.Run("steer", "add", "www.example.com", "TXT", "steered", "--subnet", "127.0.1.128/25", "--view", "lan")
	front := startDnsdist(t, p)
	for client, want := range map[string]string{insider: "lan", "127.0.1.200": "steered", outsider: "public"} {
		for _, network := range []string{"udp", "tcp"} {
			reply, err := askFrom(client, network, front, new(dns.Msg).SetQuestion("www.example.com.", dns.TypeTXT))
			must(t, err)
			if len(reply.Answer) != 1 || dns.Field(reply.Answer[0], 1) != want {
				t.Errorf("%s over %s should get %s, not %v", client, network, want, reply.Answer)
			}
		}
	}

	// The manual warns of this.
	caching := startDnsdist(t, p, `getPool(""):setCache(newPacketCache(100))`)
	must(t, gets(insider, caching, "www.example.com.", dns.TypeTXT, "lan"))
	must(t, gets(outsider, caching, "www.example.com.", dns.TypeTXT, "lan"))
}

func TestTheLastReleaseGivesNoViewOut(t *testing.T) {
	t.Parallel()
	released := lab.Released(t)
	flags := []string{"--fixed-parent", "--allow-transfer", "127.0.0.0/8"}
	home := lab.NewHome(t)
	home.Binary = released
	root := home.Found("old-root", append(flags, lab.WriteFile(t, "example.com.zone", relayZone))...)
	join := func(parent *lab.Proxy, name, binary string) *lab.Proxy {
		p := lab.NewHome(t).NewProxy(name, append([]string{"--join", home.Invite(parent)}, flags...)...)
		p.Home.Binary = binary
		p.Start()
		return p
	}
	upper := join(root, "upper", "")
	between := join(upper, "old-between", released)
	lower := join(between, "lower", "")

	ours := lab.NewHome(t)
	ours.Dir = home.Dir
	addLAN(t, ours, root)
	ids := []string{lanKeyspace(ours, root, "example.com"), lanKeyspace(ours, root, "corp.test")}
	for _, p := range []*lab.Proxy{upper, lower} {
		must(t, gets(insider, p.DNS, "corp.test.", dns.TypeTXT, lanSecret))
	}
	for _, p := range []*lab.Proxy{root, between} {
		wantNothingGivenOut(t, p, insider, ids...)
	}

	// Neither loko can have this root make the zone public, and the old one keeps to the public zone.
	wantCommandToFail(t, ours, "always private", "policy", ids[0], "access=public")
	wantCommandToFail(t, home, "not the owner", "policy", ids[0], "access=public")
	wantCommandToFail(t, home, "another use", "admit", "corp.test", ids[1])
	wantCommandToFail(t, home, "private", "backup", filepath.Join(t.TempDir(), "backup"))
	home.Run("backup", filepath.Join(t.TempDir(), "backup"), "--skip-private")
	reader := strings.TrimSpace(home.Run("reader", "key"))
	for _, origin := range []string{"example.com", "corp.test"} {
		credential := ours.Run("grant", origin+".", reader, "--view", "lan", "--server", root.URL())
		home.Run("reader", "add", strings.TrimSpace(credential))
	}
	home.Run("backup", filepath.Join(t.TempDir(), "backup"))
	home.Run("audit")
	if zones := home.Run("zone", "list"); strings.Count(zones, "\n") != 1 || strings.Contains(zones, ids[0]) {
		t.Errorf("the last release lists %s", zones)
	}
	home.Run("set", "www.example.com", "TXT", "public")
	must(t, gets(outsider, lower.DNS, "www.example.com.", dns.TypeTXT, "public"))
	home.Run("zone", "remove", "example.com", "--yes")
	must(t, gets(outsider, lower.DNS, "www.example.com.", dns.TypeTXT, "REFUSED"))
	must(t, gets(insider, lower.DNS, "www.example.com.", dns.TypeTXT, lanSecret))
}

func TestKnotSecondariesGetTheirOwnViews(t *testing.T) {
	t.Parallel()
	inner, outer := lab.FreeAddr(t), lab.FreeAddr(t)
	home := lab.NewHome(t)
	root := home.Found("root", lab.WriteFile(t, "example.com.zone", relayZone),
		"--tsig-key", "inner:"+transferSecret, "--allow-transfer", "key:inner", "--notify", inner+",key:inner",
		"--tsig-key", "outer:"+transferSecret, "--allow-transfer", "key:outer", "--notify", outer+",key:outer")
	start := func(addr, key string) *lab.Process {
		at := strings.NewReplacer(":", "@").Replace
		config := fmt.Sprintf(strings.ReplaceAll(knotSecondary, "xfr", key), t.TempDir(), at(addr), at(root.DNS), transferSecret)
		return lab.Spawn(t, key, exec.Command("knotd", "-c", lab.WriteFile(t, "knot.conf", config)))
	}
	await := func(secondary, name, want string) {
		t.Helper()
		lab.Eventually(t, func() error { return gets("127.0.0.1", secondary, name, dns.TypeTXT, want) })
	}
	home.Run("set", "www.example.com", "TXT", "public")
	innerKnot, outerKnot := start(inner, "inner"), start(outer, "outer")
	await(inner, "www.example.com.", "public")

	// The refresh timer is long, so only NOTIFY can bring these.
	addLAN(t, home, root, "--key", "inner")
	await(inner, "www.example.com.", lanSecret)
	home.Run("set", "new.example.com", "TXT", "inside", "--view", "lan")
	home.Run("set", "new.example.com", "TXT", "outside")
	await(inner, "new.example.com.", "inside")
	await(outer, "new.example.com.", "outside")
	await(outer, "www.example.com.", "public")
	for _, knot := range []*lab.Process{innerKnot, outerKnot} {
		knot.Await("IXFR, incoming")
	}
	if strings.Contains(outerKnot.Log(), "corp.test") {
		t.Error("an outsider was notified of the view's zone")
	}
}

func TestAViewOutlivesTheLeaderOfItsRootGroup(t *testing.T) {
	t.Parallel()
	g := newRootGroup(t, "", "", "")
	leader, member := g.members[0], g.members[1]
	eu := g.home.Join(member, "eu", "--region", "eu")
	addLAN(t, g.home, leader, "--regions", "eu")
	g.home.Run("export", "corp.test", "--view", "lan", "--server", member.URL())
	leader.Kill()
	lab.Eventually(t, func() error {
		if o := g.home.Try("set", "new.corp.test", "TXT", "later", "--view", "lan", "--server", member.URL()); o.Status != 0 {
			return errors.New(o.Stderr)
		}
		return gets(insider, eu.DNS, "new.corp.test.", dns.TypeTXT, "later")
	})
	must(t, gets(outsider, eu.DNS, "corp.test.", dns.TypeTXT, "REFUSED"))
	for _, p := range g.members[1:] {
		must(t, gets(insider, p.DNS, "corp.test.", dns.TypeTXT, "REFUSED"))
		wantCommandToFail(t, lab.NewHome(t), "private", "export", "corp.test", "--view", "lan", "--server", p.URL())
	}
}
