//go:build unix

package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

const checkedZone = "$ORIGIN example.com.\n@ 60 SOA ns.example.net. admin 1 2h 1h 2w 5m\n@ 60 NS ns.example.net.\n"

// checkFinds returns an error unless `status --check` finds exactly these, each as "cause subject".
func checkFinds(through *lab.Proxy, want ...string) error {
	out := through.Home.Try("status", "--check", "--json", "--server", through.URL())
	var result struct {
		OK       bool
		Problems []struct{ Cause, Subject string }
	}
	if err := json.Unmarshal([]byte(out.Stdout), &result); err != nil {
		return fmt.Errorf("%w: %+v", err, out)
	}
	var got []string
	for _, p := range result.Problems {
		got = append(got, p.Cause+" "+p.Subject)
	}
	slices.Sort(got)
	if !slices.Equal(got, want) || out.Status != min(len(want), 1) || result.OK != (len(want) == 0) {
		return fmt.Errorf("through %s, want %q, got %+v", through.Name, want, out)
	}
	return nil
}

func awaitFindings(t *testing.T, through *lab.Proxy, want ...string) {
	t.Helper()
	lab.Eventually(t, func() error { return checkFinds(through, want...) })
}

// waitSeries returns the series of loko_write_waits_total, without their values.
func waitSeries(t *testing.T, p *lab.Proxy) (series []string) {
	t.Helper()
	response, err := http.Get(p.URL() + "/metrics")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	for line := range strings.Lines(string(text)) {
		if labels, found := strings.CutPrefix(line, "loko_write_waits_total"); found {
			series = append(series, strings.Fields(labels)[0])
		}
	}
	return series
}

// chain starts the root, its child mid, and mid's child leaf.
func chain(t *testing.T) (home *lab.Home, root, mid, leaf *lab.Proxy) {
	home = lab.NewHome(t)
	root = home.Found("root", lab.WriteFile(t, "example.com.zone", checkedZone))
	mid = home.Join(root, "mid", "--fixed-parent")
	leaf = home.Join(mid, "leaf", "--fixed-parent")
	awaitFindings(t, leaf)
	return home, root, mid, leaf
}

func TestAFrozenGrandchildIsNamed(t *testing.T) {
	t.Parallel()
	home, root, mid, leaf := chain(t)
	if got := home.Run("status", "--check", "--server", mid.URL()); got != "ok: every proxy answers (3), and the tree has 1 zone\n" {
		t.Errorf("a healthy tree gives %q", got)
	}
	leaf.Signal(syscall.SIGSTOP)
	out := home.Try("set", "www.example.com", "A", "192.0.2.1", "--server", root.URL())
	if out.Status != 0 || !strings.Contains(out.Stderr, " s for proxy leaf: ") || strings.Contains(out.Stderr, "mid") {
		t.Errorf("the slow write gave %+v", out)
	}
	for _, p := range []*lab.Proxy{root, mid} {
		if got := waitSeries(t, p); !slices.Contains(got, `{proxy="leaf",side="downstream"}`) {
			t.Errorf("%s counts waits for %q", p.Name, got)
		}
	}
	if out := home.Try("set", "www.example.com", "A", "192.0.2.2", "--server", mid.URL()); strings.Contains(out.Stderr, "leaf") {
		t.Errorf("the next write gave %+v", out)
	}

	leaf.Kill()
	awaitFindings(t, root, "dead leaf")
	awaitFindings(t, leaf, "dead "+leaf.URL())
}
