//go:build external

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

func TestImportFromAnotherSigner(t *testing.T) {
	for name, c := range map[string]struct {
		start                     func(*testing.T) formerSigner
		denial                    uint16
		imported, offered, change string
	}{
		"BIND":     {startSigningBIND, dns.TypeNSEC3, "zsk:active ksk:active", "zsk:active ksk:active ksk:offered zsk:active", "--nsec3=false"},
		"Knot":     {startSigningKnot, dns.TypeNSEC, "csk:active", "csk:active ksk:offered zsk:active", "--nsec3"},
		"PowerDNS": {startSigningPowerDNS, dns.TypeNSEC, "csk:active", "csk:active ksk:offered zsk:active", "--nsec3"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			former := c.start(t)
			ds := dsAt(t, former.addr, c.denial)
			d := newDelegation(t, former.addr, ds)
			d.check()

			home := lab.NewHome(t)
			root := home.Found("root", "--allow-transfer", "127.0.0.1")
			edge, owner := home.Join(root, "edge"), home.Signer(root)
			daemon, _ := startSigner(t, home, root, "--follow", movedOrigin+" "+former.addr)
			dsAt(t, root.DNS, c.denial)
			lab.Eventually(t, func() error { return edge.Answers("www."+movedOrigin, dns.TypeA, "192.0.2.1") })
			d.serveFrom(former.addr, edge.DNS)
			d.check()

			home.Run(append([]string{"dnssec", "import", movedOrigin}, former.keys()...)...)
			status := d.checkUntil(owner, c.imported)
			if status.NSEC3 != (c.denial == dns.TypeNSEC3) || len(status.DS) != 1 || !strings.HasSuffix(ds, strings.ToUpper(status.DS[0].Digest)) {
				t.Fatalf("the parent has %s, and the zone is now %+v", ds, status)
			}
			verifyExport(t, home, movedOrigin)
			home.Run("set", "--ttl", "2", "new."+movedOrigin, "TXT", "edited")
			wantText(t, home.Try("zone", "retransfer", movedOrigin).Stderr, "taken over")
			daemon.Stop()
			d.serveFrom(edge.DNS)
			former.Kill()
			d.resolver.want(t, signedAnswer{"new." + movedOrigin, dns.TypeTXT, dns.RcodeSuccess, true})

			home.Run("dnssec", "rollover", movedOrigin, "ed25519")
			d.checkUntil(owner, c.offered)
			home.Run("dnssec", "set", c.change, movedOrigin)
			d.check()
			verifyExport(t, home, movedOrigin)
			d.confirm(home)
			done := strings.Replace(c.imported, "zsk:active ksk", "ksk:active zsk", 1)
			if status = d.checkUntil(owner, done); status.DS[0].Algorithm != dns.ED25519 {
				t.Errorf("the zone is now %+v", status)
			}
			verifyExport(t, home, movedOrigin)

			// The resolver can fail: the first DS no longer leads anywhere.
			d.setDS(ds)
			lab.Eventually(t, func() error {
				if r := d.resolver.query(t, "www."+movedOrigin, dns.TypeA); r.Rcode != dns.RcodeServerFailure {
					return fmt.Errorf("Unbound accepts a removed key:\n%v", r)
				}
				return nil
			})
		})
	}
}

func TestImportEachAlgorithm(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t)
	home.Found("root")
	for _, c := range []struct{ algorithm, keys, signing, want string }{
		{"RSASHA256", "KSK ZSK ZSK-unused", "-3 ab -H 5 -A", "nsec3 opt-out"},
		{"RSASHA512", "KSK KSK ZSK", "-x", "RSASHA512"},
		{"ECDSAP256SHA256", "ZSK", "-z", "CSK"},
		{"ECDSAP384SHA384", "KSK", "-z -3 -", "nsec3"},
		{"ED25519", "KSK ZSK", "-z", "ZSK"},
	} {
		dir, _, _ := signerFolder(t, signedZone)
		var ds string
		for i, key := range strings.Fields(c.keys) {
			flags := map[string][]string{"KSK": {"-f", "KSK"}, "ZSK-unused": {"-P", "now", "-A", "+30d"}}[key]
			stem := runIn(t, dir, append(append([]string{"dnssec-keygen", "-a", c.algorithm, "-b", "1024"}, flags...), movedOrigin)...)
			if i == 0 {
				ds = runIn(t, dir, "dnssec-dsfromkey", "-2", "-A", strings.TrimSpace(stem))
			}
		}
		runIn(t, dir, append(append([]string{"dnssec-signzone", "-SP", "-o", movedOrigin, "-f", "signed"}, strings.Fields(c.signing)...), "zone")...)
		home.Run("apply", "--origin", movedOrigin, filepath.Join(dir, "signed"))
		wantText(t, home.Run(append([]string{"dnssec", "import", movedOrigin}, globber(t, filepath.Join(dir, "K*"))()...)...), c.want)
		home.Run("set", "new."+movedOrigin, "TXT", "edited")
		must(t, verifyZone(t, movedOrigin, home.Run("export", movedOrigin), ds))
		home.Run("zone", "remove", "--yes", movedOrigin)
	}
}

// A cloudProvider is a BIND whose keys stay with it, and that publishes another's if asked.
type cloudProvider struct {
	t               *testing.T
	named           *lab.Process
	dir, addr, port string
}

func startCloudProvider(t *testing.T) *cloudProvider {
	p := &cloudProvider{t: t}
	p.dir, p.addr, p.port = signerFolder(t, "")
	runIn(t, p.dir, "dnssec-keygen", "-a", "13", "-f", "KSK", movedOrigin)
	runIn(t, p.dir, "dnssec-keygen", "-a", "13", movedOrigin)
	p.publish(1, "")
	return p
}

func (p *cloudProvider) publish(serial int, keys string) {
	zone := strings.Replace(signedZone, "admin 1", fmt.Sprint("admin ", serial), 1) + keys
	must(p.t, os.WriteFile(filepath.Join(p.dir, "zone"), []byte(zone), 0o600))
	runIn(p.t, p.dir, "dnssec-signzone", "-S", "-3", "-", "-o", movedOrigin, "-f", "signed", "zone")
	if p.named != nil {
		p.named.Kill()
	}
	p.named = startNamed(p.t, p.dir, p.port, `file "signed";`)
	dsAt(p.t, p.addr, dns.TypeNSEC3)
}

func TestMoveWithoutKeys(t *testing.T) {
	const shared = "ksk:active zsk:active peer:active peer:active"
	for _, way := range []string{"followed", "from a file"} {
		t.Run(way, func(t *testing.T) {
			t.Parallel()
			provider := startCloudProvider(t)
			d := newDelegation(t, provider.addr, dsAt(t, provider.addr, dns.TypeNSEC3))
			home := lab.NewHome(t)
			root := home.Found("root", "--allow-transfer", "127.0.0.1")
			owner := home.Signer(root)
			if way == "followed" {
				startSigner(t, home, root, "--follow", movedOrigin+" "+provider.addr)
				dsAt(t, root.DNS, dns.TypeNSEC3)
				d.serveFrom(provider.addr, root.DNS)
				home.Run("dnssec", "peer", "add", movedOrigin)
				d.checkUntil(owner, "standby "+shared)
				wantText(t, home.Try("dnssec", "confirm", movedOrigin).Stderr, "lack ZSK")
				provider.publish(10, home.Run("dnssec", "keys", movedOrigin))
				home.Run("zone", "retransfer", movedOrigin)
				d.confirm(home)
			} else {
				home.Run("apply", lab.WriteFile(t, movedOrigin+"zone", signedZone))
				keys := runIn(t, "", "dig", "@127.0.0.1", "-p", provider.port, "+dnssec", movedOrigin, "DNSKEY")
				home.Run("dnssec", "peer", "add", movedOrigin, lab.WriteFile(t, "keys", keys))
				d.check()
				provider.publish(10, home.Run("dnssec", "keys", movedOrigin))
				d.setDS(home.Run("ds", movedOrigin))
				d.awaitCaches(4)
				d.serveFrom(provider.addr, root.DNS)
			}
			d.checkUntil(owner, shared)
			verifyExport(t, home, movedOrigin)

			home.Run("dnssec", "rollover", movedOrigin, "zsk")
			d.checkUntil(owner, "ksk:active zsk:active zsk:offered peer:active peer:active")
			provider.publish(20, home.Run("dnssec", "keys", movedOrigin))
			d.confirm(home)
			d.checkUntil(owner, shared)

			wantText(t, home.Try("dnssec", "peer", "remove", movedOrigin).Stderr, "out of all NS records")
			d.serveFrom(root.DNS)
			d.awaitOwnKeys(home)
			home.Run("dnssec", "peer", "remove", "--yes", movedOrigin)
			d.confirm(home)
			if status := d.checkUntil(owner, "ksk:active zsk:active"); len(status.DS) != 1 {
				t.Errorf("the zone is now %+v", status)
			}
		})
	}
}

func TestZoneMoveValidates(t *testing.T) {
	t.Parallel()
	home, second, third := lab.NewHome(t), lab.NewHome(t), lab.NewHome(t)
	root := home.Found("root", "--dnssec", "--signer=false", lab.WriteFile(t, movedOrigin+"zone", signedZone))
	home.Run("dnssec", "set", "--nsec3", movedOrigin)
	edge := home.Join(root, "edge")
	d := newDelegation(t, root.DNS, home.Run("ds", movedOrigin))
	d.serveFrom(root.DNS, edge.DNS)
	for _, h := range []*lab.Home{second, third} {
		h.Run("key", "create")
		h.Env = append(h.Env, "LOKO_SERVER="+root.URL())
	}
	d.checkDuring(home, "zone", "move", "--yes", "--to", second.Dir, movedOrigin)
	second.Run("set", "--ttl", "2", "new."+movedOrigin, "TXT", "edited")
	d.resolver.want(t, signedAnswer{"new." + movedOrigin, dns.TypeTXT, dns.RcodeSuccess, true})

	// Neither of these owners is the operator.
	admit := []string{"admit", "--move", movedOrigin, strings.TrimSpace(third.Run("key", "id", movedOrigin))}
	move := []string{"zone", "move", "--yes", "--compromised", "--to", third.Dir, movedOrigin}
	wantText(t, second.Try(move...).Stderr, strings.Join(admit, " "))
	wantText(t, home.Run(admit...), "not yet served")
	wantText(t, second.Try(move...).Stderr, "once more")
	d.checkDuring(home, admit...)

	stolen, owner := second.Run("dnssec", "keys", movedOrigin), third.Signer(root)
	d.checkUntil(owner, "ksk:active ksk:offered zsk:active")
	d.confirm(third)
	d.checkUntil(owner, "ksk:active zsk:active")
	verifyExport(t, third, movedOrigin)
	if first, _, _ := strings.Cut(stolen, "\n"); strings.Contains(third.Run("export", movedOrigin), strings.Fields(first)[7]) {
		t.Errorf("the zone still has the key %s", first)
	}
}
