//go:build linux

package e2e

import (
	"fmt"
	"net"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

// bindOptions keep named to loopback: it has no recursion, no trust anchor to refresh and no NOTIFY.
const bindOptions = `controls { };
include "DIR/keys.conf";
options {
	directory "DIR"; pid-file none; session-keyfile none;
	listen-on port PORT { 127.0.0.1; }; listen-on-v6 { none; };
	recursion no; dnssec-validation no; notify no;
	%s
};
`

var bindKeys = []string{"inside.", "outside.", "updater."}

// A bindSetup is a folder with named.conf, and the name server that is imported from it.
type bindSetup struct {
	configDir
	addr string // BIND's
	home *lab.Home
	out  string
}

// newBINDSetup writes named.conf, and zone files that differ in the address of www.
func newBINDSetup(t *testing.T, options, statements string) *bindSetup {
	b := &bindSetup{configDir{t, t.TempDir()}, lab.FreeAddr(t), lab.NewHome(t), filepath.Join(t.TempDir(), "it's here")}
	_, port, _ := net.SplitHostPort(b.addr)
	b.save("named.conf", strings.NewReplacer("DIR", b.dir, "PORT", port).Replace(fmt.Sprintf(bindOptions, options)), statements)
	var keys []string
	for _, name := range bindKeys {
		keys = append(keys, keyFile(name, updateSecret))
	}
	b.save("keys.conf", keys...)
	b.save("apex", "$TTL 60", "@ SOA ns.invalid. admin.invalid. 1 60 60 6000 60", "@ NS ns.invalid.")
	for i := 1; i <= 5; i++ {
		b.save(fmt.Sprint("db.", i), "$INCLUDE apex", fmt.Sprint("www 60 A 192.0.2.", i))
	}
	return b
}

// serve imports the set-up, and runs the commands that this prints, with serve on free ports.
func (b *bindSetup) serve(flags ...string) (p *lab.Proxy, printed string) {
	printed = b.home.Run("import", b.path("named.conf"), "--out", b.out)
	p = b.home.Found("root", append(flags, "--config", filepath.Join(b.out, "loko.toml"))...)
	_, commands, _ := strings.Cut(printed, "\n  loko serve --config ")
	for _, line := range strings.Split(strings.TrimSpace(commands), "\n")[1:] {
		loko := b.home.Command()
		cmd := exec.Command("sh", "-c", `PATH="$0:$PATH"; exec `+line, filepath.Dir(loko.Path))
		cmd.Env = loko.Env
		if process := lab.Spawn(b.t, line, cmd); strings.Contains(line, "loko signer") {
			process.Await("the signer is running")
		} else if process.Wait() != 0 {
			b.t.Fatalf("%s failed", line)
		}
	}
	return p, printed
}

// www returns the last byte of the address that a client gets for www in a zone, or else "-".
func www(t *testing.T, client, server, zone string) string {
	t.Helper()
	reply, err := askFrom(client, "udp", server, new(dns.Msg).SetQuestion("www."+zone, dns.TypeA))
	must(t, err)
	if len(reply.Answer) == 0 {
		return "-"
	}
	return strings.TrimPrefix(dns.Field(reply.Answer[0], 1), "192.0.2.")
}

func TestServeStartsFromAnImport(t *testing.T) {
	t.Parallel()
	b := newBINDSetup(t, "allow-transfer { 127.0.0.2; }; rate-limit { all-per-second 900; }; version none;", `
		zone "open.example" { type primary; file "db.1"; };
		zone "inner.example" { type primary; file "db.2"; allow-query { 127.0.1.0/24; }; };`)
	p, printed := b.serve()
	wantText(t, printed, "named.conf:7: version: ", "2 zone files")
	for _, c := range [][3]string{
		{"127.0.0.1", "open.example.", "1"}, {"127.0.0.1", "inner.example.", "-"},
		{"127.0.1.1", "open.example.", "1"}, {"127.0.1.1", "inner.example.", "2"},
	} {
		if got := www(t, c[0], p.DNS, c[1]); got != c[2] {
			t.Errorf("%s gets %s in %s", c[0], got, c[1])
		}
	}
	wantText(t, b.home.Try("import", b.path("named.conf"), "--out", b.out).Stderr, "is not empty", "--out")
}
