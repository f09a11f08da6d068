//go:build external

package e2e

import (
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

// bindKey is updateKey as tsig-keygen writes it.
const bindKey = "key \"updater\" {\n\talgorithm hmac-sha256;\n\tsecret \"" + updateSecret + "\";\n};\n"

func nsupdate(addr, keyFile, commands string, flags ...string) error {
	cmd := exec.Command("nsupdate", append(flags, "-k", keyFile)...)
	cmd.Stdin = strings.NewReader("server " + strings.Replace(addr, ":", " ", 1) + "\n" + commands + "\nsend\n")
	if output, err := cmd.CombinedOutput(); err != nil || len(output) > 0 {
		return errors.Join(err, errors.New(string(output)))
	}
	return nil
}

func TestNsupdate(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t)
	edge, key := home.Join(root, "edge"), lab.WriteFile(t, "updater.key", bindKey)
	_, addr := startSigner(t, home, root, "--tsig-key", key, "--allow", "updater=*.example.com")
	const name = "a.b.example.com."
	// With no zone named, nsupdate finds it by an SOA query.
	if err := errors.Join(
		nsupdate(addr, key, "prereq nxdomain "+name+"\nadd "+name+" 60 MX 10 mail.example.com."),
		edge.Answers(name, dns.TypeMX, "10 mail.example.com."),
		nsupdate(addr, key, "prereq yxrrset "+name+" MX 10 mail.example.com.\ndel "+name+"\nadd "+name+` 60 CAA 0 issue "a\\b"`, "-v"),
		edge.Answers(name, dns.TypeMX),
		nsupdate(addr, key, "prereq yxrrset "+name+` CAA 0 issue "a\\b"`+"\ndel "+name+` CAA 0 issue "a\\b"`),
		edge.Answers(name, dns.TypeCAA),
	); err != nil {
		t.Error(err)
	}
	wrongKey := lab.WriteFile(t, "wrong.key", strings.Replace(bindKey, "c2Vj", "AAAA", 1))
	for want, err := range map[string]error{
		"NXDOMAIN": nsupdate(addr, key, "prereq yxdomain "+name+"\ndel "+name),
		"REFUSED":  nsupdate(addr, key, "add example.com. 60 TXT apex"),
		"BADSIG":   nsupdate(addr, wrongKey, "zone example.com\ndel "+name),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %s, got %v", want, err)
		}
	}
}

// primaryConfig has Knot sign the zone, and send nothing but NOTIFY to the signer.
const primaryConfig = `server:
  listen: %[1]s
  rundir: %[3]q
  udp-workers: 1
  tcp-workers: 1
  background-workers: 1
log:
  - target: stderr
    any: info
database:
  storage: %[3]q
key:
  - id: updater
    algorithm: hmac-sha256
    secret: %[4]s
remote:
  - id: loko
    address: %[2]s
    key: updater
acl:
  - id: keyed
    key: updater
    action: [transfer, update]
zone:
  - domain: followed.example
    file: %[5]q
    dnssec-signing: on
    notify: loko
    acl: keyed
`

func TestKnotAsPrimary(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t)
	root := home.Found("root")
	edge, key, knotAddr := home.Join(root, "edge"), lab.WriteFile(t, "updater.key", bindKey), lab.FreeAddr(t)
	daemon, addr := startSigner(t, home, root, "--tsig-key", key, "--follow", "followed.example "+knotAddr+" updater")

	zone := "$TTL 60\n@ SOA ns admin 41 86400 86400 1209600 60\n@ NS ns\nns A 127.0.0.1\n"
	for i := range 500 { // enough for several messages
		zone += fmt.Sprintf("h%d TXT %[1]d\n", i)
	}
	at := strings.NewReplacer(":", "@").Replace
	config := fmt.Sprintf(primaryConfig, at(knotAddr), at(addr), t.TempDir(), updateSecret, lab.WriteFile(t, "zone", zone))
	knotd, err := exec.LookPath("knotd")
	if err != nil {
		knotd = "/usr/sbin/knotd" // not on an ordinary user's PATH
	}
	lab.Spawn(t, "knotd", exec.Command(knotd, "--config", lab.WriteFile(t, "knot.conf", config)))
	lab.Eventually(t, func() error { return edge.Answers("h499.followed.example.", dns.TypeTXT, `"499"`) })

	// The refresh is a day, so only NOTIFY can bring this.
	if err := nsupdate(knotAddr, key, "zone followed.example\ndel h7.followed.example\nadd new.followed.example 60 TXT new\nadd h8.followed.example 5 TXT more"); err != nil {
		t.Fatal(err)
	}
	lab.Eventually(t, func() error { return edge.Answers("new.followed.example.", dns.TypeTXT, `"new"`) })
	daemon.Await("incremental=true")

	// Serial, signatures and all are Knot's.
	query := new(dns.Msg).SetAxfr("followed.example.").SetTsig("updater.", dns.HmacSHA256, 300, time.Now().Unix())
	messages, err := (&dns.Transfer{TsigSecret: map[string]string{"updater.": updateSecret}, ReadTimeout: lab.Patience}).In(query, knotAddr)
	if err != nil {
		t.Fatal(err)
	}
	var knots strings.Builder
	for m := range messages {
		if m.Error != nil {
			t.Fatal(m.Error)
		}
		for _, rr := range m.RR {
			fmt.Fprintln(&knots, rr)
		}
	}
	plan := home.Run("plan", "--json", "--server", edge.URL(), lab.WriteFile(t, "followed.example.zone", knots.String()))
	if !strings.Contains(plan, `"changed": false`) || !strings.Contains(knots.String(), "RRSIG") {
		t.Errorf("the zones differ: %s", plan)
	}
}

func TestCertbot(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t)
	// The edge lags, so a reply that did not wait for it would fail validation.
	edge := home.Join(root, "edge", "--link-delay", "150ms")
	_, addr := startSigner(t, home, root, "--tsig-key", updateKey, "--allow", "_acme-challenge.**.example.com TXT")
	directory, authority := startPebble(t, edge.DNS)

	host, port, _ := net.SplitHostPort(addr)
	credentials := fmt.Sprintf("dns_rfc2136_server = %s\ndns_rfc2136_port = %s\ndns_rfc2136_name = updater\ndns_rfc2136_secret = %s\ndns_rfc2136_algorithm = HMAC-SHA256\n", host, port, updateSecret)
	dir := t.TempDir()
	certbot := exec.CommandContext(t.Context(), "certbot", "certonly", "--non-interactive", "--agree-tos", "--register-unsafely-without-email",
		"--server", directory, "--config-dir", dir, "--work-dir", dir, "--logs-dir", dir,
		"--dns-rfc2136", "--dns-rfc2136-credentials", lab.WriteFile(t, "rfc2136.ini", credentials), "--dns-rfc2136-propagation-seconds", "0",
		"-d", "example.com", "-d", "*.example.com")
	certbot.Env = append(os.Environ(), "REQUESTS_CA_BUNDLE="+authority, "no_proxy=*")
	if output, err := certbot.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	text, err := os.ReadFile(filepath.Join(dir, "live", "example.com", "cert.pem"))
	block, _ := pem.Decode(text)
	if block == nil {
		t.Fatalf("no certificate: %v", err)
	}
	certificate, err := x509.ParseCertificate(block.Bytes)
	if err != nil {
		t.Fatal(err)
	}
	if err := errors.Join(certificate.VerifyHostname("www.example.com"), edge.Answers("_acme-challenge.example.com.", dns.TypeTXT)); err != nil {
		t.Error(err)
	}
}

// startPebble runs the ACME test server, which asks only the given DNS server.
// It returns its directory's URL, and a file with the certificate to trust it by.
func startPebble(t *testing.T, resolver string) (directory, certFile string) {
	donor := httptest.NewTLSServer(nil) // of a certificate for 127.0.0.1
	donor.Close()
	key, err := x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	write := func(kind string, der []byte) string {
		return lab.WriteFile(t, "pebble.pem", string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})))
	}
	addr, certFile := lab.FreeAddr(t), write("CERTIFICATE", donor.Certificate().Raw)
	config := fmt.Sprintf(`{"pebble": {"listenAddress": %q, "certificate": %q, "privateKey": %q}}`, addr, certFile, write("PRIVATE KEY", key))
	pebble := exec.Command("pebble", "-config", lab.WriteFile(t, "pebble.json", config), "-dnsserver", resolver)
	pebble.Env = []string{"PEBBLE_VA_NOSLEEP=1", "PEBBLE_WFE_NONCEREJECT=0", "PEBBLE_AUTHZREUSE=0"}
	lab.Spawn(t, "pebble", pebble)
	lab.Eventually(t, func() error {
		conn, err := net.Dial("tcp", addr)
		if err != nil {
			return err
		}
		return conn.Close()
	})
	return "https://" + addr + "/dir", certFile
}

// TestHealthCheckTime takes the worst case: the primary falls silent just after it
// has passed a probe. Time-out and threshold are the defaults.
func TestHealthCheckTime(t *testing.T) {
	const interval = time.Second
	primary, backup, port := listenOnBoth(t)
	var failing atomic.Bool
	var last atomic.Pointer[time.Time]
	go func() { _ = http.Serve(backup, http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})) }()
	go func() {
		_ = http.Serve(primary, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			if failing.Load() {
				<-r.Context().Done()
			} else {
				last.Store(new(time.Now()))
			}
		}))
	}()
	home, root := foundExample(t)
	edge := home.Join(root, "edge")
	leaf := home.Join(edge, "leaf")
	startSigner(t, home, root, "--config", lab.WriteFile(t, "signer.toml", fmt.Sprintf(`[[check]]
name = "app.example.com"
primary = ["127.0.0.1"]
backup = ["127.0.0.2"]
interval = %q
probe = "http://:%s/"`, interval, port)))

	// A busy machine can only add time, so the best of a few tries is the measure.
	var took time.Duration
	for range 3 {
		failing.Store(false)
		awaitAddress(t, "127.0.0.1", root, edge, leaf)
		failing.Store(true)
		awaitAddress(t, "127.0.0.2", root, edge, leaf)
		if took = time.Since(*last.Load()); took < interval+time.Second {
			t.Logf("every edge changed %v after the last good probe", took)
			return
		}
	}
	t.Errorf("failover took %v with an interval of %v", took, interval)
}
