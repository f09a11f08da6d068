//go:build external

package e2e

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

const caddyExample = "../examples/caddy"

// caddyOptions go before the example's Caddyfile, and keep all traffic on loopback.
const caddyOptions = `{
	admin off
	persist_config off
	ocsp_stapling off
	skip_install_trust
	auto_https disable_redirects
	default_bind 127.0.0.1
	https_port %s
	servers {
		protocols h1
	}
	acme_ca %s
	acme_ca_root %s
}
`

// buildCaddy follows the manual, but keeps the workspace out of the checkout.
func buildCaddy(t *testing.T) string {
	t.Helper()
	example, err := filepath.Abs(caddyExample)
	if err != nil {
		t.Fatal(err)
	}
	out := t.TempDir()
	binary := filepath.Join(out, "caddy")
	for _, args := range [][]string{
		{"work", "init", example, filepath.Join(example, "../..")},
		{"build", "-tags", "nobadger,nomysql,nopgx", "-o", binary},
	} {
		cmd := exec.CommandContext(t.Context(), "go", args...)
		cmd.Dir = example
		cmd.Env = append(os.Environ(), "GOWORK="+filepath.Join(out, "go.work"))
		if output, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", cmd, err, output)
		}
	}
	return binary
}

// exampleCaddyfile returns the example, with each old text replaced by the new one after it.
func exampleCaddyfile(t *testing.T, oldNew ...string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(caddyExample, "Caddyfile"))
	if err != nil {
		t.Fatal(err)
	}
	for i := 0; i < len(oldNew); i += 2 {
		if !strings.Contains(string(text), oldNew[i]) {
			t.Fatalf("the example Caddyfile no longer has %q", oldNew[i])
		}
	}
	return strings.NewReplacer(oldNew...).Replace(string(text))
}

// TestCaddy is not parallel, since its compilation would starve the others.
func TestCaddy(t *testing.T) {
	binary := buildCaddy(t)
	home, root := foundExample(t)
	edge := home.Join(root, "edge", "--link-delay", "150ms")
	directory, authority := startPebble(t, edge.DNS)

	acme, key := lab.NewHome(t), filepath.Join(t.TempDir(), "acme.key")
	home.Run("key", "rotate", "example.com", "--out", key, "--server", root.URL())
	acme.Run("key", "import", key)

	addr := lab.FreeAddr(t)
	_, port, _ := net.SplitHostPort(addr)
	caddy := func(t *testing.T, verb, keys string) *exec.Cmd {
		config := fmt.Sprintf(caddyOptions, port, directory, authority) + exampleCaddyfile(t,
			"http://127.0.0.1:8053", root.URL(),
			"keys /var/lib/acme/keys", keys,
			"tls {", "tls {\nresolvers "+edge.DNS)
		cmd := exec.Command(binary, verb, "--config", lab.WriteFile(t, "Caddyfile", config))
		cmd.Env = []string{"HOME=" + t.TempDir(), "LOKO_HOME=" + acme.Dir}
		return cmd
	}

	getsCertificates := func(t *testing.T, keys string) {
		lab.Spawn(t, "caddy", caddy(t, "run", keys))
		lab.Eventually(t, func() error {
			return errors.Join(servesFromPebble(addr, "example.com"), servesFromPebble(addr, "www.example.com"))
		})
		lab.Eventually(t, func() error { return edge.Answers("_acme-challenge.example.com.", dns.TypeTXT) })
	}
	t.Run("gets certificates", func(t *testing.T) { getsCertificates(t, "keys {env.LOKO_HOME}/keys") })
	t.Run("gets them as an editor", func(t *testing.T) {
		startSigner(t, home, root)
		editor := home.Run("editor", "add", "caddy", "--allow", "_acme-challenge.**.example.com TXT")
		getsCertificates(t, "editor_key "+lab.WriteFile(t, "caddy.key", editor))
	})
	t.Run("refuses bad options", func(t *testing.T) {
		for keys, want := range map[string]string{
			"":                         "give the folder keys",
			"key x":                    "unknown option",
			"keys x y":                 "wrong argument count",
			"keys x\ntree {env.UNSET}": "{env.UNSET} is empty",
		} {
			output, err := caddy(t, "validate", keys).CombinedOutput()
			if err == nil || !strings.Contains(string(output), want) {
				t.Errorf("with %q, want %q, got %v:\n%s", keys, want, err, output)
			}
		}
	})
}

// servesFromPebble checks that the server has a certificate for name, issued by Pebble.
func servesFromPebble(addr, name string) error {
	// Pebble makes a new root at each start, so there is none to verify against.
	conn, err := tls.Dial("tcp", addr, &tls.Config{ServerName: name, InsecureSkipVerify: true})
	if err != nil {
		return err
	}
	defer conn.Close()
	certificate := conn.ConnectionState().PeerCertificates[0]
	if issuer := certificate.Issuer.CommonName; !strings.HasPrefix(issuer, "Pebble") {
		return fmt.Errorf("the certificate for %s is from %s", name, issuer)
	}
	return certificate.VerifyHostname(name)
}
