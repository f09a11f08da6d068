//go:build external

package loko_test

import (
	"bytes"
	"io"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/certtest"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

func runTool(t *testing.T, stdin io.Reader, name string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Stdin = stdin
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

func TestAlertsAndMetricsPassPromtool(t *testing.T) {
	t.Parallel()
	const alerts, alertTests = "../examples/alerts.yml", "../examples/alerts_test.yml"
	runTool(t, nil, "promtool", "check", "rules", "--lint-fatal", alerts)
	runTool(t, nil, "promtool", "test", "rules", alertTests)

	files := certtest.Write(t, t.TempDir(), time.Hour)
	tree := proxytest.New(t, func(c *loko.ProxyConfig) { c.DNSOptions.CertFile, c.DNSOptions.KeyFile = files.Cert, files.Key })
	tree.Apply("example.", smallZone)
	_, err := tree.Root.Signer.StartSigning(t.Context(), "example.", signer.DefaultAlgorithm)
	check(t, err)
	_, live := fetchRaw(t, tree.Root, http.MethodGet, "/metrics")
	runTool(t, bytes.NewReader(live), "promtool", "check", "metrics")

	rules, err := os.ReadFile(alerts)
	check(t, err)
	tests, err := os.ReadFile(alertTests)
	check(t, err)
	names := regexp.MustCompile(`loko_\w+`).FindAll(rules, -1)
	if len(names) == 0 {
		t.Error("the alerts name no metric")
	}
	for _, name := range names {
		if !regexp.MustCompile(`(?m)^` + string(name) + `[ {]`).Match(live) {
			t.Errorf("an alert names %s, which a proxy does not give", name)
		}
	}
	for _, alert := range regexp.MustCompile(`alert: (\w+)`).FindAllSubmatch(rules, -1) {
		if !bytes.Contains(tests, append([]byte("alertname: "), alert[1]...)) {
			t.Errorf("%s has no test", alert[1])
		}
	}
}

func TestBINDReadsDnstap(t *testing.T) {
	t.Parallel()
	out := runTool(t, nil, "dnstap-read", tapEveryTransport(t))
	if queries, responses := strings.Count(out, " AQ "), strings.Count(out, " AR "); queries != tappedQueries || responses <= queries ||
		strings.Count(out, "www.example/IN/TXT") != 2*(tappedQueries-1) {
		t.Errorf("%d queries and %d responses in:\n%s", queries, responses, out)
	}
}
