//go:build external

package e2e

import (
	"fmt"
	"net"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

// A signedAnswer is a query, and what a validator must make of it.
type signedAnswer struct {
	name    string
	rrtype  uint16
	rcode   int
	records bool
}

var signedAnswers = []signedAnswer{
	{"www.signed.example.", dns.TypeA, dns.RcodeSuccess, true},
	{"alias.signed.example.", dns.TypeA, dns.RcodeSuccess, true},
	{"signed.example.", dns.TypeDNSKEY, dns.RcodeSuccess, true},
	{"a.b.wild.signed.example.", dns.TypeTXT, dns.RcodeSuccess, true},
	{"a.wild.signed.example.", dns.TypeMX, dns.RcodeSuccess, false},
	{"www.signed.example.", dns.TypeMX, dns.RcodeSuccess, false},
	{"wild.signed.example.", dns.TypeA, dns.RcodeSuccess, false},
	{"nothing.signed.example.", dns.TypeA, dns.RcodeNameError, false},
	{"zzz.signed.example.", dns.TypeA, dns.RcodeNameError, false},
	{"secure.signed.example.", dns.TypeDS, dns.RcodeSuccess, true},
	{"insecure.signed.example.", dns.TypeDS, dns.RcodeSuccess, false},
	{"secure.signed.example.", dns.TypeTXT, dns.RcodeSuccess, true},
}

// delv returns what delv says of a query, trusting only a DS.
func delv(t *testing.T, edge *lab.Proxy, ds *dns.DS, name string, rrtype uint16) string {
	anchor := lab.WriteFile(t, "anchor", fmt.Sprintf("trust-anchors { %s static-ds %d %d %d %q; };\n", ds.Hdr.Name, ds.KeyTag, ds.Algorithm, ds.DigestType, ds.Digest))
	host, port, _ := net.SplitHostPort(edge.DNS)
	output, err := exec.Command("delv", "@"+host, "-p", port, "-a", anchor, "+root="+ds.Hdr.Name, name, dns.Type(rrtype).String()).CombinedOutput()
	if err != nil {
		t.Fatalf("delv: %v\n%s", err, output)
	}
	return string(output)
}

// An unbound is the address of a validating resolver that knows only an edge.
type unbound string

// startUnbound sends even the root's queries to the edge, and from loopback.
func startUnbound(t *testing.T, edge *lab.Proxy, anchors ...*dns.DS) unbound {
	servers := map[string]string{}
	for _, zone := range []string{".", "signed.example.", "secure.signed.example.", "insecure.signed.example."} {
		servers[zone] = edge.DNS
	}
	return startUnboundWith(t, servers, anchors...)
}

// startUnboundWith takes a server for each zone. It does not ask again for what fails to validate.
func startUnboundWith(t *testing.T, servers map[string]string, anchors ...*dns.DS) unbound {
	settings := `	module-config: "validator iterator"
	trust-anchor-signaling: no
	aggressive-nsec: no
	val-log-level: 2
	val-max-restart: 0
`
	for _, ds := range anchors {
		settings += fmt.Sprintf("\ttrust-anchor: %q\n", strings.ReplaceAll(ds.String(), "\t", " "))
	}
	return spawnUnbound(t, settings, servers)
}

// spawnUnbound starts a resolver on loopback, with more lines for its server clause, and a server for each zone.
func spawnUnbound(t *testing.T, settings string, servers map[string]string) unbound {
	addr, at := lab.FreeAddr(t), strings.NewReplacer(":", "@").Replace
	config := fmt.Sprintf(`server:
	interface: %s
	outgoing-interface: 127.0.0.1
	do-ip6: no
	do-not-query-localhost: no
	directory: %q
	chroot: ""
	username: ""
	pidfile: ""
	use-syslog: no
`, at(addr), t.TempDir()) + settings
	for zone, server := range servers {
		config += fmt.Sprintf("stub-zone:\n\tname: %q\n\tstub-addr: %s\n", zone, at(server))
	}
	lab.Spawn(t, "unbound", exec.Command("unbound", "-d", "-c", lab.WriteFile(t, "unbound.conf", config))).Await("start of service")
	return unbound(addr)
}

func (u unbound) query(t *testing.T, name string, rrtype uint16) *dns.Msg {
	t.Helper()
	query := new(dns.Msg).SetQuestion(name, rrtype).SetEdns0(dns.DefaultMsgSize, true)
	response, _, err := (&dns.Client{Net: "tcp", Timeout: time.Minute}).Exchange(query, string(u))
	if err != nil {
		t.Fatal(err)
	}
	return response
}

func (u unbound) want(t *testing.T, a signedAnswer) {
	t.Helper()
	if r := u.query(t, a.name, a.rrtype); !r.AuthenticatedData || r.Rcode != a.rcode || len(r.Answer) > 0 != a.records {
		t.Fatalf("Unbound, for %+v:\n%v", a, r)
	}
}

func (u unbound) validate(t *testing.T) {
	t.Helper()
	for _, a := range signedAnswers {
		u.want(t, a)
	}
	if r := u.query(t, "insecure.signed.example.", dns.TypeTXT); r.AuthenticatedData || len(r.Answer) != 1 {
		t.Fatalf("Unbound, below an insecure delegation:\n%v", r)
	}
}

func validateWithDelv(t *testing.T, edge *lab.Proxy, ds *dns.DS) {
	t.Helper()
	for _, a := range signedAnswers {
		verdict := "; negative response, fully validated"
		if a.records {
			verdict = "; fully validated"
		}
		if said := delv(t, edge, ds, a.name, a.rrtype); !strings.Contains(said, verdict) || strings.Contains(said, "NXDOMAIN") != (a.rcode == dns.RcodeNameError) {
			t.Fatalf("delv, for %+v:\n%s", a, said)
		}
	}
	if said := delv(t, edge, ds, "insecure.signed.example.", dns.TypeTXT); !strings.Contains(said, "; unsigned answer") {
		t.Fatalf("delv, below an insecure delegation:\n%s", said)
	}
}

func verifyExport(t *testing.T, home *lab.Home, origin string, ldnsFlags ...string) {
	t.Helper()
	must(t, verifyZone(t, origin, home.Run("export", origin), home.Run("ds", origin), ldnsFlags...))
}
