//go:build external

package e2e

import (
	"context"
	"encoding/gob"
	"errors"
	"net"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

// A wantedRRset is what external-dns calls an endpoint. The fields have the names that it gives them.
type wantedRRset struct {
	DNSName, RecordType string
	Targets             []string
	RecordTTL           int64
}

// runExternalDNS has external-dns bring example.com in line with some endpoints, once, through the
// provider that the flags set up. It reports whether there was anything to do.
func runExternalDNS(t *testing.T, provider []string, endpoints ...wantedRRset) (changed bool) {
	t.Helper()
	// The connector source reads endpoints from a socket, and so needs no Kubernetes.
	source, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer source.Close()
	go func() {
		for {
			conn, err := source.Accept()
			if err != nil {
				return
			}
			_ = gob.NewEncoder(conn).Encode(endpoints) // external-dns reports a failure
			conn.Close()
		}
	}()
	ctx, cancel := context.WithTimeout(t.Context(), lab.Patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, "external-dns", slices.Concat(provider, []string{
		"--source=connector", "--connector-source-server=" + source.Addr().String(), "--metrics-address=127.0.0.1:0",
		"--once", "--policy=sync", "--domain-filter=example.com", "--txt-owner-id=cluster",
	})...)
	cmd.Env = []string{"HOME=" + t.TempDir()}
	output, err := cmd.CombinedOutput()
	if err != nil || strings.Contains(string(output), "level=error") {
		t.Fatalf("external-dns: %v\n%s", err, output)
	}
	return !strings.Contains(string(output), "All records are already up to date")
}

// exerciseExternalDNS creates, changes and deletes records below k8s.example.com, and holds a
// proxy's answers to each step. A second run of each must find nothing to do.
func exerciseExternalDNS(t *testing.T, edge *lab.Proxy, provider ...string) {
	t.Helper()
	const app, docs = "app.k8s.example.com", "docs.k8s.example.com"
	sync := func(endpoints ...wantedRRset) {
		t.Helper()
		if !runExternalDNS(t, provider, endpoints...) {
			t.Fatalf("there was nothing to do for %v", endpoints)
		}
		if runExternalDNS(t, provider, endpoints...) {
			t.Fatalf("a second run had something to do for %v", endpoints)
		}
	}
	want := func(answers ...error) {
		t.Helper()
		if err := errors.Join(answers...); err != nil {
			t.Fatal(err)
		}
	}
	sync(wantedRRset{app, "A", []string{"192.0.2.1", "192.0.2.2"}, 60}, wantedRRset{docs, "CNAME", []string{"pages.example.net"}, 0})
	want(edge.Answers(app+".", dns.TypeA, "192.0.2.1", "192.0.2.2"), edge.Answers(docs+".", dns.TypeCNAME, "pages.example.net."))

	sync(wantedRRset{app, "A", []string{"192.0.2.3"}, 60}, wantedRRset{docs, "CNAME", []string{"pages.example.org"}, 120})
	want(edge.Answers(app+".", dns.TypeA, "192.0.2.3"), edge.Answers(docs+".", dns.TypeCNAME, "pages.example.org."))

	sync()
	want(edge.Answers(app+".", dns.TypeA), edge.Answers(docs+".", dns.TypeCNAME), edge.Answers("a-"+app+".", dns.TypeTXT),
		edge.Answers("www.example.com.", dns.TypeA, "192.0.2.10"))
}

func TestExternalDNSWithThePowerDNSAPI(t *testing.T) {
	t.Parallel()
	s := startHTTPSigner(t, "**.k8s.example.com")
	exerciseExternalDNS(t, s.edge, "--provider=pdns", "--pdns-server="+s.url, "--pdns-api-key="+s.key)
}
