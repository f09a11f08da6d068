//go:build external

package e2e

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/internal/testing/certtest"
)

const bindPrimaryConfig = bindKey + `tls xot { cert-file %[4]q; key-file %[5]q; protocols { TLSv1.3; }; };
options {
  directory %[1]q;
  listen-on port %[2]s { 127.0.0.1; };
  listen-on port %[3]s tls xot { 127.0.0.1; };
` + bindQuiet + `  allow-transfer { 127.0.0.1; };
};
controls { };
zone "followed.example" { type primary; file "served"; %[6]s };
`

// A bindPrimary serves followed.example, whose secondaries look at it every second.
type bindPrimary struct {
	*lab.Process
	t                  *testing.T
	dir, addr, tlsAddr string
	certificate        certtest.Files
}

func newBINDPrimary(t *testing.T) *bindPrimary {
	dir := t.TempDir()
	return &bindPrimary{
		t: t, dir: dir, addr: lab.FreeAddr(t), tlsAddr: lab.FreeAddr(t), certificate: certtest.Write(t, dir, time.Hour),
	}
}

func (b *bindPrimary) run(args ...string) {
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir = b.dir
	if output, err := cmd.CombinedOutput(); err != nil {
		b.t.Fatalf("%s: %v\n%s", args[0], err, output)
	}
}

// serve starts BIND anew. Options for dnssec-signzone, if there are any, have the zone signed.
func (b *bindPrimary) serve(serial int, text string, signing ...string) {
	if b.Process != nil {
		b.Kill()
	}
	zone := fmt.Sprintf("$TTL 60\n@ SOA ns.example. admin %d 1 1 1209600 60\n@ NS ns.example.\n@ TXT %s\n", serial, text)
	must(b.t, os.WriteFile(filepath.Join(b.dir, "served"), []byte(zone), 0o600))
	updates := "allow-update { key updater; };"
	if len(signing) > 0 {
		updates = "" // or BIND would sign the zone itself
		if keys, _ := filepath.Glob(filepath.Join(b.dir, "K*")); keys == nil {
			b.run("dnssec-keygen", "-a", "13", "-f", "KSK", "followed.example")
		}
		b.run(append(append([]string{"dnssec-signzone", "-SzP", "-o", "followed.example", "-f", "signed"}, signing...), "served")...)
		must(b.t, os.Rename(filepath.Join(b.dir, "signed"), filepath.Join(b.dir, "served")))
	}
	_, port, _ := net.SplitHostPort(b.addr)
	_, tlsPort, _ := net.SplitHostPort(b.tlsAddr)
	config := fmt.Sprintf(bindPrimaryConfig, b.dir, port, tlsPort, b.certificate.Cert, b.certificate.Key, updates)
	b.Process = lab.Spawn(b.t, "primary", exec.Command("named", "-g", "-4", "-n", "1", "-c", lab.WriteFile(b.t, "named.conf", config)))
	b.Await("all zones loaded")
}

func (b *bindPrimary) follow() string { return "followed.example " + b.addr }

// sameAs fails unless a server has all the primary's records, and no other.
func (b *bindPrimary) sameAs(addr string) error {
	want, err := wholeZone(b.addr, "followed.example")
	if err != nil {
		return err
	}
	got, err := wholeZone(addr, "followed.example")
	if err == nil && got != want {
		err = fmt.Errorf("%s holds\n%s\nand the primary\n%s", addr, got, want)
	}
	return err
}

func (b *bindPrimary) awaitSame(addr string) {
	b.t.Helper()
	lab.Eventually(b.t, func() error { return b.sameAs(addr) })
}

func TestFollowAPrimaryThatSignsAgainOrGoesBack(t *testing.T) {
	t.Parallel()
	primary, secondary := newBINDPrimary(t), lab.FreeAddr(t)
	primary.serve(100, "old", "-s", "now-200000", "-e", "now-100000")
	home := lab.NewHome(t)
	root := home.Found("root")
	edge := home.Join(root, "edge", "--allow-transfer", "127.0.0.1", "--notify", secondary)
	daemon, _ := startSigner(t, home, root, "--follow", primary.follow())
	primary.awaitSame(edge.DNS)
	startBINDSecondary(t, secondary, edge.DNS, []string{"followed.example"})
	primary.awaitSame(secondary)

	primary.serve(100, "again", "-e", "+30d")
	primary.awaitSame(edge.DNS)
	awaitFindings(t, edge)

	primary.serve(50, "lower", "-e", "+30d")
	daemon.Await("has gone back")
	awaitFindings(t, edge, "follow followed.example.")
	out := home.Try("zone", "retransfer", "followed.example", "--server", edge.URL())
	wantText(t, out.Stdout, "transferred;", "serial 50")
	wantText(t, out.Stderr, "passes 100")
	must(t, primary.sameAs(edge.DNS))
	awaitFindings(t, edge)

	// The secondary has other records under serial 100 than any that the edge has had since.
	primary.serve(100, "reused", "-e", "+30d")
	primary.awaitSame(edge.DNS)
	primary.serve(101, "reused", "-e", "+30d")
	primary.awaitSame(secondary)
}

func TestRetransferThroughASignerInServe(t *testing.T) {
	t.Parallel()
	primary, secondary := newBINDPrimary(t), lab.FreeAddr(t)
	primary.serve(100, "old")
	home := lab.NewHome(t)
	root := home.Found("root", "--allow-transfer", "127.0.0.1", "--notify", secondary,
		"--signer-listen", lab.FreeAddr(t), "--signer-follow", primary.follow())
	edge := home.Join(root, "edge")
	primary.awaitSame(root.DNS)
	startBINDSecondary(t, secondary, root.DNS, []string{"followed.example"})
	primary.awaitSame(secondary)
	retransfer := func() lab.Outcome { return home.Try("zone", "retransfer", "followed.example", "--server", edge.URL()) }
	wantText(t, retransfer().Stdout, "nothing has changed")

	for serial, text := range map[int]string{100: "same", 7: "lower"} {
		primary.serve(serial, text)
		wantText(t, retransfer().Stdout, "transferred;")
		must(t, edge.Answers("followed.example.", dns.TypeTXT, `"`+text+`"`))
		awaitSameZones(t, root, []string{secondary}, []string{"followed.example"})
	}
	primary.Kill()
	if out := retransfer(); out.Status != 1 || !strings.Contains(out.Stderr, "connection refused") {
		t.Errorf("with no primary: %+v", out)
	}
}

func TestAFailingFollowIsReported(t *testing.T) {
	t.Parallel()
	primary, home := newBINDPrimary(t), lab.NewHome(t)
	root := home.Found("root")
	edge := home.Join(root, "edge")
	wantFailing := func(why string) {
		t.Helper()
		lab.Eventually(t, func() error {
			if n := gauge(t, root, "loko_follows_failing"); n != 1 {
				return fmt.Errorf("the metric is %v", n)
			}
			return nil
		})
		awaitFindings(t, edge, "follow followed.example.")
		lab.Eventually(t, func() error {
			if out := home.Try("status", "--check"); !strings.Contains(out.Stdout, why) {
				return fmt.Errorf("want %q, got %+v", why, out)
			}
			return nil
		})
	}
	wantWell := func() {
		t.Helper()
		awaitFindings(t, edge)
		if n := gauge(t, root, "loko_follows_failing"); n != 0 {
			t.Errorf("the metric is %v", n)
		}
	}
	daemon, _ := startSigner(t, home, edge, "--follow", primary.follow())
	wantFailing("the primary does not answer") // of a zone that the tree has never had
	primary.serve(1, "x")
	wantWell()
	versions := home.Run("log", "followed.example")
	primary.Kill()
	wantFailing("the primary does not answer")
	primary.serve(1, "x")
	wantWell()

	daemon.Kill()
	root.Stop() // which forgets that there was a signer
	root.Start()
	wantFailing("no signer")
	daemon, _ = startSigner(t, home, edge, "--follow", primary.follow())
	daemon.Await("transferred")
	wantWell()
	if now := home.Run("log", "followed.example"); now != versions {
		t.Errorf("the zone was written to:\n%s", now)
	}

	daemon.Stop()
	wantFailing("no signer")
	wantText(t, home.Try("zone", "retransfer", "followed.example").Stderr, "no signer that follows followed.example.")
	wantText(t, home.Run("zone", "unfollow", "followed.example"), "no longer")
	wantWell()
}

func TestFollowOverTLS(t *testing.T) {
	t.Parallel()
	primary, home := newBINDPrimary(t), lab.NewHome(t)
	primary.serve(1, "x")
	root := home.Found("root", "--allow-transfer", "127.0.0.1")
	daemon, _ := startSigner(t, home, root, "--tsig-key", updateKey, "--follow-ca-file", primary.certificate.Cert,
		"--follow", "followed.example tls://"+primary.tlsAddr+"#"+certtest.Name+" updater")
	primary.awaitSame(root.DNS)
	must(t, nsupdate(primary.addr, lab.WriteFile(t, "key", bindKey), "zone followed.example\nadd y.followed.example 60 TXT y"))
	primary.awaitSame(root.DNS)
	daemon.Await("serial=2")
}

func TestUpdatesOfDelegationsEndAsInBIND(t *testing.T) {
	t.Parallel()
	bind, home, key := newBINDPrimary(t), lab.NewHome(t), lab.WriteFile(t, "key", bindKey)
	bind.serve(1, "x")
	root := home.Found("root", "--allow-transfer", "127.0.0.1")
	home.Run("apply", "--origin", "followed.example", filepath.Join(bind.dir, "served"))
	_, addr := startSigner(t, home, root, "--tsig-key", key, "--allow", "**.followed.example ANY")
	expand := strings.NewReplacer("@", "followed.example.", ";", "\n", "DS!", "60 DS 1 13 2 "+strings.Repeat("ab", 32))
	for i, script := range []string{
		"add lone.@ DS!;add @ DS!",
		"add *.b.@ 60 DNAME example.net.",
		"add sub.@ DS!;add sub.@ 60 NS a.example.;add sub.@ 60 NS b.example.",
		"del sub.@ NS a.example.",
		"del sub.@ NS;add sub.@ 60 NS c.example.",
		"del sub.@ NS c.example.",
	} {
		// Each also adds a record, so that both serials advance.
		script = expand.Replace(fmt.Sprintf("zone @;add step.@ 60 TXT %d;%s", i, script))
		must(t, nsupdate(bind.addr, key, script))
		must(t, nsupdate(addr, key, script))
		must(t, bind.sameAs(root.DNS))
	}
	// Neither takes a wildcard NS. BIND reports success, and we say that it was refused.
	script := expand.Replace("zone @;add *.a.@ 60 NS ns.example.")
	must(t, nsupdate(bind.addr, key, script))
	wantText(t, fmt.Sprint(nsupdate(addr, key, script)), "REFUSED")
	must(t, bind.sameAs(root.DNS))
}
