//go:build external

package e2e

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/signer"
)

const movedOrigin = "signed.example."

// A delegation is signed.example as the Internet sees it: a signed parent with its DS, servers
// that take turns at answering for it, and an Unbound that keeps its cache from first to last.
type delegation struct {
	t        *testing.T
	parent   *lab.Home
	servers  atomic.Pointer[[]string]
	resolver unbound
	asked    int
}

func newDelegation(t *testing.T, server string, ds ...string) *delegation {
	d := &delegation{t: t, parent: lab.NewHome(t)}
	d.serveFrom(server)
	registry := d.parent.Found("registry", "--dnssec", lab.WriteFile(t, "example.zone",
		"$ORIGIN example.\n$TTL 2\n@ SOA ns admin 1 2 2 1209600 2\n@ NS ns\nns A 127.0.0.1\nsigned NS ns\n"))
	d.setDS(ds...)
	d.resolver = startUnboundWith(t, map[string]string{".": registry.DNS, "example.": registry.DNS, movedOrigin: d.listen()},
		parentDS(t, d.parent, "example."))
	return d
}

func (d *delegation) serveFrom(servers ...string) { d.servers.Store(&servers) }

// listen passes each query to the next server, so that the resolver mixes their records.
func (d *delegation) listen() string {
	var turn atomic.Int64
	pass := dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		servers := *d.servers.Load()
		client := dns.Client{Net: w.LocalAddr().Network()}
		if reply, _, err := client.Exchange(query, servers[turn.Add(1)%int64(len(servers))]); err == nil {
			reply.Compress = true
			_ = w.WriteMsg(reply)
		}
	})
	addr := lab.FreeAddr(d.t)
	packets, err := net.ListenPacket("udp", addr)
	must(d.t, err)
	streams, err := net.Listen("tcp", addr)
	must(d.t, err)
	for _, server := range []*dns.Server{{PacketConn: packets, Handler: pass}, {Listener: streams, Handler: pass}} {
		go func() { _ = server.ActivateAndServe() }()
		d.t.Cleanup(func() { _ = server.Shutdown() })
	}
	return addr
}

// setDS gives the parent records as `loko ds` prints them.
func (d *delegation) setDS(lines ...string) {
	verb := "set"
	for line := range strings.Lines(strings.Join(lines, "\n")) {
		if _, data, ok := strings.Cut(strings.Join(strings.Fields(line), " "), " DS "); ok {
			d.parent.Run(verb, "--ttl", "2", movedOrigin, "DS", data)
			verb = "add"
		}
	}
}

// check has the resolver validate answers and denials, both from its cache and for new names.
func (d *delegation) check() {
	d.t.Helper()
	d.asked++
	fresh := []signedAnswer{
		{fmt.Sprint("n", d.asked, ".", movedOrigin), dns.TypeA, dns.RcodeNameError, false},
		{fmt.Sprint("n", d.asked, ".wild.", movedOrigin), dns.TypeTXT, dns.RcodeSuccess, true},
		{fmt.Sprint("m", d.asked, ".wild.", movedOrigin), dns.TypeMX, dns.RcodeSuccess, false},
	}
	for _, a := range append(fresh, signedAnswers...) {
		if !strings.HasPrefix(a.name, "secure.") {
			d.resolver.want(d.t, a)
		}
	}
}

// checkDuring keeps validating while a command runs.
func (d *delegation) checkDuring(home *lab.Home, args ...string) {
	d.t.Helper()
	command := lab.Spawn(d.t, args[0], home.Command(args...))
	for d.check(); command.Running(); {
		d.check()
	}
	if d.check(); command.Wait() != 0 {
		d.t.Fatalf("%q: %s", args, command.Log())
	}
}

// checkUntil keeps validating, and the zone maintained, until its keys are at some stages.
func (d *delegation) checkUntil(owner *signer.Signer, stages string) signer.Signing {
	d.t.Helper()
	var status signer.Signing
	lab.Eventually(d.t, func() error {
		d.check()
		_, err := owner.Maintain(d.t.Context(), movedOrigin)
		must(d.t, err)
		d.check()
		status, err = owner.Signing(d.t.Context(), movedOrigin)
		must(d.t, err)
		if got := stagesOf(status); got != stages {
			return fmt.Errorf("the keys are %q, not %q", got, stages)
		}
		return nil
	})
	return status
}

func stagesOf(status signer.Signing) string {
	var words []string
	if status.Standby {
		words = append(words, "standby")
	}
	for _, k := range status.Keys {
		words = append(words, string(k.Role)+":"+k.Stage)
	}
	for _, k := range status.Peers {
		words = append(words, "peer:"+k.Stage)
	}
	return strings.Join(words, " ")
}

// awaitCaches keeps validating until the resolver has the parent's two DS records, and so many keys.
func (d *delegation) awaitCaches(keys int) {
	lab.Eventually(d.t, func() error {
		d.check()
		for rrtype, want := range map[uint16]int{dns.TypeDS: 2, dns.TypeDNSKEY: keys} {
			answer := d.resolver.query(d.t, movedOrigin, rrtype).Answer
			if got := len(slices.DeleteFunc(answer, func(rr dns.RR) bool { return rr.Header().Rrtype != rrtype })); got != want {
				return fmt.Errorf("the resolver has %d of %s", got, dns.Type(rrtype))
			}
		}
		return nil
	})
}

// awaitOwnKeys keeps validating until the resolver has dropped any DNSKEY records that another provider signed.
func (d *delegation) awaitOwnKeys(home *lab.Home) {
	own, err := dns.NewRR(home.Run("dnssec", "keys", movedOrigin)) // the KSK is first
	must(d.t, err)
	lab.Eventually(d.t, func() error {
		d.check()
		for _, rr := range d.resolver.query(d.t, movedOrigin, dns.TypeDNSKEY).Answer {
			if signature, ok := rr.(*dns.RRSIG); ok && signature.KeyTag != own.(*dns.DNSKEY).KeyTag() {
				return fmt.Errorf("the resolver has %v", signature)
			}
		}
		return nil
	})
}

// confirm changes the parent's DS as the zone asks.
func (d *delegation) confirm(home *lab.Home) {
	d.setDS(home.Run("ds", movedOrigin))
	home.Run("dnssec", "confirm", movedOrigin, "--parent-ttl", "2s")
}

// dsAt waits until a server has signed the zone, and returns a DS for each KSK that it publishes.
func dsAt(t *testing.T, server string, denial uint16) (ds string) {
	lab.Eventually(t, func() error {
		zone, err := wholeZone(server, movedOrigin)
		if err != nil {
			return err
		}
		var records []string
		for line := range strings.Lines(zone) {
			if rr, _ := dns.NewRR(line); rr != nil && rr.Header().Rrtype == dns.TypeDNSKEY && rr.(*dns.DNSKEY).Flags == 257 {
				records = append(records, rr.(*dns.DNSKEY).ToDS(dns.SHA256).String())
			}
		}
		ds = strings.Join(records, "\n")
		if !strings.Contains(zone, "\t"+dns.Type(denial).String()+"\t") || ds == "" {
			return fmt.Errorf("not signed yet:\n%s", zone)
		}
		return verifyZone(t, movedOrigin, zone, ds)
	})
	return ds
}

// verifyZone has both BIND and ldns judge a signed zone's text.
func verifyZone(t *testing.T, origin, text, ds string, ldnsFlags ...string) error {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	zone := lab.WriteFile(t, "zone", text)
	for _, args := range [][]string{
		{"dnssec-verify", "-z", "-o", origin, zone},
		append(append([]string{"ldns-verify-zone", "-k", lab.WriteFile(t, "ds", ds)}, ldnsFlags...), zone),
	} {
		if output, err := exec.CommandContext(ctx, args[0], args[1:]...).CombinedOutput(); err != nil {
			return fmt.Errorf("%s: %w\n%s\n%s", args[0], err, output, text)
		}
	}
	return nil
}

// A formerSigner serves and signs signed.example. It sends nothing but answers.
type formerSigner struct {
	*lab.Process
	addr string
	keys func() []string // the paths of its keys
}

func globber(t *testing.T, pattern string) func() []string {
	return func() []string {
		paths, err := filepath.Glob(pattern)
		must(t, err)
		return paths
	}
}

func signerFolder(t *testing.T, zone string) (dir, addr, port string) {
	dir, addr = t.TempDir(), lab.FreeAddr(t)
	must(t, os.WriteFile(filepath.Join(dir, "zone"), []byte(zone), 0o600))
	_, port, _ = net.SplitHostPort(addr)
	return dir, addr, port
}

const signingBINDConfig = `options {
  directory %q;
  listen-on port %s { 127.0.0.1; };
` + bindQuiet + `  allow-transfer { 127.0.0.1; };
};
controls { };
dnssec-policy rsa {
  keys { ksk lifetime unlimited algorithm rsasha256 2048; zsk lifetime unlimited algorithm rsasha256 2048; };
  nsec3param iterations 0 optout no salt-length 8;
  dnskey-ttl 2;
};
zone "signed.example" { type primary; %s };
`

func startNamed(t *testing.T, dir, port, zone string) *lab.Process {
	config := lab.WriteFile(t, "named.conf", fmt.Sprintf(signingBINDConfig, dir, port, zone))
	named := lab.Spawn(t, "named", exec.Command("named", "-g", "-4", "-n", "1", "-c", config))
	named.Await("all zones loaded")
	return named
}

func startSigningBIND(t *testing.T) formerSigner {
	dir, addr, port := signerFolder(t, signedZone)
	named := startNamed(t, dir, port, `file "zone"; dnssec-policy rsa; inline-signing yes;`)
	return formerSigner{named, addr, globber(t, filepath.Join(dir, "K*"))}
}

const signingKnotConfig = `server:
  rundir: %[1]q
  listen: 127.0.0.1@%[2]s
  udp-workers: 1
  tcp-workers: 1
  background-workers: 1
log:
  - target: stderr
    any: info
database:
  storage: %[1]q
acl:
  - id: local
    address: 127.0.0.1
    action: transfer
policy:
  - id: csk
    algorithm: ecdsap256sha256
    single-type-signing: on
zone:
  - domain: signed.example
    storage: %[1]q
    file: zone
    acl: local
    dnssec-signing: on
    dnssec-policy: csk
`

func startSigningKnot(t *testing.T) formerSigner {
	dir, addr, port := signerFolder(t, signedZone)
	config := lab.WriteFile(t, "knot.conf", fmt.Sprintf(signingKnotConfig, dir, port))
	knot := lab.Spawn(t, "knotd", exec.Command("knotd", "-c", config, "-s", filepath.Join(t.TempDir(), "s")))
	return formerSigner{knot, addr, globber(t, filepath.Join(dir, "keys", "keys", "*.pem"))}
}

const signingPowerDNSConfig = `launch=gsqlite3
gsqlite3-database=%[1]s/db
gsqlite3-dnssec=yes
socket-dir=%[1]s
local-address=%[2]s
security-poll-suffix=
allow-axfr-ips=127.0.0.1
`

func startSigningPowerDNS(t *testing.T) formerSigner {
	dir, addr, _ := signerFolder(t, signedZone)
	config := "--config-dir=" + filepath.Dir(lab.WriteFile(t, "pdns.conf", fmt.Sprintf(signingPowerDNSConfig, dir, addr)))
	runIn(t, dir, "sqlite3", "db", ".read /usr/share/pdns-backend-sqlite3/schema/schema.sqlite3.sql")
	runIn(t, dir, "pdnsutil", config, "load-zone", movedOrigin, "zone")
	runIn(t, dir, "pdnsutil", config, "secure-zone", movedOrigin)
	runIn(t, dir, "pdnsutil", config, "rectify-zone", movedOrigin)
	exported := lab.WriteFile(t, "key", runIn(t, dir, "pdnsutil", config, "export-zone-key", movedOrigin, "1"))
	pdns := lab.Spawn(t, "pdns_server", exec.Command("/usr/sbin/pdns_server", config))
	return formerSigner{pdns, addr, globber(t, exported)}
}

// runIn returns a program's standard output.
func runIn(t *testing.T, dir string, args ...string) string {
	t.Helper()
	var errors strings.Builder
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir = dir
	cmd.Stderr = &errors
	output, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", args[0], err, errors.String())
	}
	return string(output)
}
