//go:build external

package e2e

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

const memberZone = "$TTL 60\n@ SOA ns.example. admin 1 7200 3600 1209600 60\n@ NS ns.example.\n@ TXT member\n"

// knotCatalog takes the place of the zone in knotSecondary.
const knotCatalog = `template:
  - id: member
    storage: %[1]s
    master: loko
    acl: signed
zone:
  - domain: catalog.invalid
    storage: %[1]s
    master: loko
    acl: signed
    catalog-role: interpret
    catalog-template: member
`

func awaitRcode(t *testing.T, addr, name string, want int) {
	t.Helper()
	lab.Eventually(t, func() error {
		reply, err := dns.Exchange(new(dns.Msg).SetQuestion(name, dns.TypeTXT), addr)
		if err == nil && reply.Rcode != want {
			err = fmt.Errorf("%s gives %s for %s", addr, dns.RcodeToString[reply.Rcode], name)
		}
		return err
	})
}

func TestKnotFollowsOurCatalog(t *testing.T) {
	t.Parallel()
	home, knot, dir := lab.NewHome(t), lab.FreeAddr(t), t.TempDir()
	settings := filepath.Join(dir, "loko.toml")
	serve := func(origins ...string) {
		for _, origin := range origins {
			must(t, os.WriteFile(filepath.Join(dir, origin), []byte("$ORIGIN "+origin+".\n"+memberZone), 0o600))
		}
		must(t, os.WriteFile(settings, []byte(`zones = ["`+strings.Join(origins, `", "`)+`"]`), 0o600))
	}
	serve("first.example")
	root := home.Found("root", "--config", settings,
		"--tsig-key", "xfr:"+transferSecret, "--allow-transfer", "key:xfr", "--notify", knot+",key:xfr")
	wantText(t, home.Run("catalog", "create", "catalog.invalid"), "created with 4 records")
	at := strings.NewReplacer(":", "@").Replace
	common, _, _ := strings.Cut(knotSecondary, "zone:\n")
	config := fmt.Sprintf(common+knotCatalog, t.TempDir(), at(knot), at(root.DNS), transferSecret)
	lab.Spawn(t, "knot", exec.Command("knotd", "-c", lab.WriteFile(t, "knot.conf", config)))
	awaitRcode(t, knot, "first.example.", dns.RcodeSuccess)

	// No signer runs, so the server and the commands keep the catalog.
	serve("first.example", "reloaded.example")
	root.Signal(syscall.SIGHUP)
	home.Run("apply", lab.WriteFile(t, "applied.example.zone", memberZone))
	home.Run("zone", "remove", "first.example", "--yes")
	awaitRcode(t, knot, "reloaded.example.", dns.RcodeSuccess)
	awaitRcode(t, knot, "applied.example.", dns.RcodeSuccess)
	awaitRcode(t, knot, "first.example.", dns.RcodeRefused)
}

// BIND notifies only the signer.
const bindCatalogPrimary = bindKey + `options {
  directory %q;
  listen-on port %s { 127.0.0.1; };
` + bindQuiet + `  notify-delay 0;
  also-notify { 127.0.0.1 port %s; };
  allow-transfer { key updater; };
};
controls { };
zone "catalog.invalid" { type primary; file "catalog"; notify explicit; allow-update { key updater; }; };
zone "z0.example" { type primary; file "dynamic"; notify explicit; allow-update { key updater; }; };
`

func TestFollowBINDsCatalog(t *testing.T) {
	t.Parallel()
	const count = 200
	home, bind, listen, dir := lab.NewHome(t), lab.FreeAddr(t), lab.FreeAddr(t), t.TempDir()
	_, port, _ := net.SplitHostPort(bind)
	_, signerPort, _ := net.SplitHostPort(listen)
	config := fmt.Sprintf(bindCatalogPrimary, dir, port, signerPort)
	catalog := "$TTL 0\n@ SOA invalid. invalid. 1 3600 1 2147483646 0\n@ NS invalid.\nversion TXT 2\n"
	emptying := ""
	for i := range count {
		catalog += fmt.Sprintf("m%d.zones PTR z%[1]d.example.\n", i)
		emptying += fmt.Sprintf("\ndel m%d.zones.catalog.invalid", i)
		if i > 0 {
			config += fmt.Sprintf("zone \"z%d.example\" { type primary; file \"member\"; };\n", i)
		}
	}
	for name, text := range map[string]string{"catalog": catalog, "member": memberZone, "dynamic": memberZone} {
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	lab.Spawn(t, "bind", exec.Command("named", "-g", "-4", "-n", "1", "-c", lab.WriteFile(t, "named.conf", config))).
		Await("all zones loaded")
	key := lab.WriteFile(t, "key", bindKey)
	root := home.Found("root", "--signer-listen", listen, "--signer-config", lab.WriteFile(t, "signer.toml", fmt.Sprintf(
		"tsig-keys = [%q]\n[[follow-catalog]]\nzone = \"catalog.invalid\"\nprimary = %q\nkey = \"updater\"\n", key, bind)))
	for i := range count {
		awaitRcode(t, root.DNS, fmt.Sprintf("z%d.example.", i), dns.RcodeSuccess)
	}
	awaitFindings(t, root)
	must(t, nsupdate(bind, key, "zone z0.example\nadd new.z0.example 60 TXT new"))
	awaitRcode(t, root.DNS, "new.z0.example.", dns.RcodeSuccess)
	change := func(steps string) { must(t, nsupdate(bind, key, "zone catalog.invalid\n"+steps, "-v")) }
	change("del m1.zones.catalog.invalid")
	awaitRcode(t, root.DNS, "z1.example.", dns.RcodeRefused)

	awaitCause := func(cause string) {
		t.Helper()
		lab.Eventually(t, func() error {
			if out := home.Try("status", "--check"); !strings.Contains(out.Stdout, cause) {
				return fmt.Errorf("want %q, got %+v", cause, out)
			}
			return nil
		})
	}
	change("add twice.zones.catalog.invalid 0 PTR z2.example.")
	awaitCause("the catalog is broken")
	change("del twice.zones.catalog.invalid" + emptying)
	awaitCause("loko catalog prune catalog.invalid.")
	root.Await("loko catalog prune catalog.invalid.")
	if out := home.Try("catalog", "prune", "catalog.invalid"); out.Status == 0 || !strings.Contains(out.Stderr, "199 zones") {
		t.Errorf("without --yes: %+v", out)
	}
	home.Run("zone", "unfollow", "z7.example")
	if listed := home.Run("zone", "list"); strings.Count(listed, "\n") != count-1 {
		t.Errorf("the tree has\n%s", listed)
	}
	home.Run("catalog", "prune", "catalog.invalid", "--yes")
	awaitFindings(t, root)
	if listed := home.Run("zone", "list"); strings.Count(listed, "\n") != 1 || !strings.HasPrefix(listed, "z7.") {
		t.Errorf("the tree has\n%s", listed)
	}
}
