//go:build external

package e2e

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/internal/testing/certtest"
)

// An httpSigner is a signer's HTTP port for example.com, an editor's key for it, and an edge without keys.
type httpSigner struct {
	url, key string
	edge     *lab.Proxy
}

func startHTTPSigner(t *testing.T, allow string, flags ...string) httpSigner {
	t.Helper()
	home, root := foundExample(t)
	addr := lab.FreeAddr(t)
	startSigner(t, home, root, append(flags, "--http", addr)...)
	key := home.Run("editor", "add", "tool", "--server", root.URL(), "--allow", allow)
	return httpSigner{url: "http://" + addr, key: strings.TrimSpace(key), edge: home.Join(root, "edge")}
}

// wantTool runs a program with only the given variables, so that it finds no web proxy.
// It must succeed, and print a text.
func wantTool(t *testing.T, text string, env []string, name string, args ...string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), lab.Patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Env = append([]string{"PATH=/usr/bin:/bin"}, env...)
	if output, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(output), text) {
		t.Fatalf("%s should print %q: %v\n%s", name, text, err, output)
	}
}

func TestLegoWithThePowerDNSAPI(t *testing.T) {
	t.Parallel()
	s := startHTTPSigner(t, "_acme-challenge.**.example.com TXT")
	directory, authority := startPebble(t, s.edge.DNS)
	env := []string{"PDNS_API_URL=" + s.url, "PDNS_API_KEY=" + s.key, "PDNS_POLLING_INTERVAL=1", "LEGO_CA_CERTIFICATES=" + authority}
	// Both names have their challenge in one RRset. The zone's name servers are not on port 53, so lego must not ask them.
	args := []string{
		"--server", directory, "--path", t.TempDir(), "--accept-tos", "--email", "admin@example.com",
		"--dns", "pdns", "--dns.resolvers", s.edge.DNS, "--dns.disable-cp", "-d", "example.com", "-d", "*.example.com",
	}
	wantTool(t, "Server responded with a certificate", env, "lego", append(args, "run")...)
	wantTool(t, "no renewal", env, "lego", append(args, "renew")...)
	if err := s.edge.Answers("_acme-challenge.example.com.", dns.TypeTXT); err != nil {
		t.Error(err)
	}
}

func TestDdclient(t *testing.T) {
	t.Parallel()
	files := certtest.Write(t, t.TempDir(), time.Hour)
	s := startHTTPSigner(t, "home.example.com,nas.example.com A AAAA", "--http-cert", files.Cert, "--http-key", files.Key)
	addr := strings.TrimPrefix(s.url, "http://")
	config := lab.WriteFile(t, "ddclient.conf", fmt.Sprintf(
		"ssl=yes\nssl_ca_file=%s\nprotocol=dyndns2\nserver=%s\nlogin=loko\npassword='%s'\nhome.example.com,nas.example.com\n",
		files.Cert, addr, s.key))
	for _, step := range []struct{ ip, reply string }{{"192.0.2.7", "good"}, {"192.0.2.8", "good"}, {"192.0.2.8", "nochg"}} {
		// With a new cache it asks each time.
		wantTool(t, "updating nas.example.com: "+step.reply, nil, "ddclient", "-daemon=0", "-verbose",
			"-file", config, "-cache", filepath.Join(t.TempDir(), "cache"), "-use", "ip", "-ip", step.ip)
		if err := errors.Join(
			s.edge.Answers("home.example.com.", dns.TypeA, step.ip), s.edge.Answers("nas.example.com.", dns.TypeA, step.ip),
		); err != nil {
			t.Error(err)
		}
	}
}
