//go:build external

package e2e

import (
	"fmt"
	"net"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/internal/testing/certtest"
)

// askWith runs dig or kdig against an address, and returns all that it prints.
func askWith(tool, addr string, args ...string) string {
	host, port, _ := net.SplitHostPort(addr)
	output, err := exec.Command(tool, append([]string{"@" + host, "-p", port, "+timeout=30"}, args...)...).CombinedOutput()
	if err != nil {
		return fmt.Sprintf("%s%v", output, err)
	}
	return string(output)
}

func wantOutput(t *testing.T, output string, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile(pattern).MatchString(output) {
			t.Errorf("no %q in\n%s", pattern, output)
		}
	}
}

// Knot's one remote is the proxy, and it notifies nobody.
const knotSecondary = `
server:
  listen: %[2]s
  rundir: %[1]s
  udp-workers: 1
  tcp-workers: 1
  background-workers: 1
database:
  storage: %[1]s
log:
  - target: stderr
    any: info
key:
  - id: xfr
    algorithm: hmac-sha256
    secret: %[4]s
remote:
  - id: loko
    address: %[3]s
    key: xfr
acl:
  - id: signed
    address: 127.0.0.1
    key: xfr
    action: [notify, transfer]
zone:
  - domain: example.com
    storage: %[1]s
    master: loko
    acl: signed
`

func TestKnotAsSecondaryOfAnEdge(t *testing.T) {
	t.Parallel()
	keygen, err := exec.Command("tsig-keygen", "xfr").Output()
	if err != nil {
		t.Fatal(err)
	}
	keyFile, secret := lab.WriteFile(t, "xfr.key", string(keygen)), strings.Split(string(keygen), `"`)[3]
	const zone = "$TTL 60\n@ SOA ns admin 1 7200 3600 1209600 60\n@ NS ns\nns A 127.0.0.1\nold A 192.0.2.1\n$GENERATE 1-5000 h$ TXT record$\n"
	home, knotAddr := lab.NewHome(t), lab.FreeAddr(t)
	root := home.Found("root", lab.WriteFile(t, "example.com.zone", zone))
	edge := home.Join(root, "edge", "--tsig-key-file", keyFile, "--allow-transfer", "example.com=key:xfr", "--notify", knotAddr+",key:xfr")
	at := strings.NewReplacer(":", "@").Replace
	config := lab.WriteFile(t, "knot.conf", fmt.Sprintf(knotSecondary, t.TempDir(), at(knotAddr), at(edge.DNS), secret))
	knot := lab.Spawn(t, "knot", exec.Command("knotd", "-c", config))

	// dig checks the TSIG of every message, and would say so on a line of its own.
	records := func(addr string) []string {
		return slices.Sorted(strings.Lines(askWith("dig", addr, "-k", keyFile, "+noall", "+answer", "example.com", "axfr")))
	}
	converge := func() {
		t.Helper()
		lab.Eventually(t, func() error {
			if ours, theirs := records(edge.DNS), records(knotAddr); len(ours) < 5000 || !slices.Equal(ours, theirs) {
				return fmt.Errorf("the edge has %d records and Knot %d, not the same", len(ours), len(theirs))
			}
			return nil
		})
	}
	converge()
	// The refresh timer is two hours, so only NOTIFY can bring these.
	for _, edit := range []string{"set new.example.com A 192.0.2.2", "add new.example.com A 192.0.2.3 --ttl 5", "delete old.example.com"} {
		home.Run(strings.Fields(edit)...)
		converge()
	}
	log := knot.Log()
	if strings.Count(log, "IXFR, incoming") < 3 || len(regexp.MustCompile(`AXFR, incoming.*started`).FindAllString(log, -1)) != 1 || strings.Contains(log, "AXFR-style") {
		t.Error("Knot should have made one AXFR, and then only IXFRs")
	}
	if strings.Contains(edge.Log(), "rejects NOTIFY") {
		t.Error("Knot rejected a NOTIFY")
	}

	wantOutput(t, askWith("kdig", edge.DNS, "example.com", "axfr"), "REFUSED")
	wantOutput(t, askWith("kdig", root.DNS, "example.com", "axfr"), "REFUSED")
	wantOutput(t, askWith("kdig", edge.DNS, "-y", "hmac-sha256:xfr:"+transferSecret, "example.com", "soa"), "status: BADSIG")
	wantOutput(t, askWith("kdig", edge.DNS, "-y", "hmac-sha256:who:"+secret, "example.com", "soa"), "status: BADKEY")
}

func TestKdigOverEveryTransport(t *testing.T) {
	t.Parallel()
	dir, dot, doh := t.TempDir(), lab.FreeAddr(t), lab.FreeAddr(t)
	files := certtest.Write(t, dir, time.Hour)
	home, _ := foundExample(t, "--dns-tls", dot, "--dns-quic", dot, "--dns-https", doh, "--tls-cert", files.Cert, "--tls-key", files.Key,
		"--nsid", "edge-1", "--allow-transfer", "127.0.0.1")
	home.Run("set", "new.example.com", "A", "192.0.2.99")
	verify := []string{"+tls-ca=" + files.Cert, "+tls-hostname=" + certtest.Name}
	for range 2 {
		for _, c := range [][3]string{{dot, "+tls", "TLS session"}, {doh, "+https", "HTTP/2-POST"}, {doh, "+https-get", "HTTP/2-GET"}, {dot, "+quic", "QUIC session"}} {
			output := askWith("kdig", c[0], append(verify, c[1], "+nsid", "+padding", "new.example.com")...)
			wantOutput(t, output, c[2], `A\s+192\.0\.2\.99`, `NSID: \w+ "edge-1"`, "Received 468 B")
		}
		certtest.Write(t, dir, time.Hour) // which is all that kdig trusts from here on
	}
	for _, transport := range []string{"+tls", "+quic"} {
		wantOutput(t, askWith("kdig", dot, append(verify, transport, "example.com", "axfr")...), `A\s+192\.0\.2\.99`, `Received \d+ B \(1 messages`)
	}
}

func TestDigGetsPastTheRateLimitWithASharedCookie(t *testing.T) {
	t.Parallel()
	flags := []string{"--cookie-secret-file", lab.WriteFile(t, "secret", strings.Repeat("5a", 16)+"\n"), "--rate-limit", "1", "--rate-limit-slip", "1"}
	home, root := foundExample(t, flags...)
	edge := home.Join(root, "edge", flags...)
	first := askWith("dig", root.DNS, "example.com", "soa")
	cookie := regexp.MustCompile(`COOKIE: (\w+) \(good\)`).FindStringSubmatch(first)
	if cookie == nil {
		t.Fatal(first)
	}
	burst := slices.Repeat([]string{"example.com"}, 50)
	if output := askWith("dig", edge.DNS, append([]string{"+cookie=" + cookie[1], "+nobadcookie"}, burst...)...); strings.Count(output, "status: NOERROR") != len(burst) {
		t.Errorf("the edge limited the root's cookie:\n%s", output)
	}
	wantOutput(t, askWith("dig", edge.DNS, burst...), "BADCOOKIE, retrying")
	wantOutput(t, askWith("dig", edge.DNS, append([]string{"+nocookie"}, burst...)...), "Truncated, retrying in TCP")
}
