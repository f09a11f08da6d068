//go:build unix

package e2e

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

func TestPortInUseNamesItsFlag(t *testing.T) {
	t.Parallel()
	_, root := foundExample(t)
	for flag, addr := range map[string]func(*lab.Proxy) *string{
		"--dns":     func(p *lab.Proxy) *string { return &p.DNS },
		"--api":     func(p *lab.Proxy) *string { return &p.API },
		"--overlay": func(p *lab.Proxy) *string { return &p.Overlay },
	} {
		home := lab.NewHome(t)
		rival := home.NewProxy("rival")
		*addr(rival) = *addr(root)
		wantRefusal(t, rival, "choose another address with "+flag)
		if _, err := os.Stat(home.Dir); err == nil {
			t.Errorf("a start that failed on %s made a home", flag)
		}
	}
}

func TestReadyMeansEveryZoneAnswers(t *testing.T) {
	t.Parallel()
	origins, files := writeZones(t, 200)
	root := lab.NewHome(t).Found("root", files...)
	for i, origin := range origins {
		if err := root.Answers(origin, dns.TypeTXT, fmt.Sprintf(`"%d"`, i)); err != nil {
			t.Fatal(err)
		}
	}
}

// With this lease, a write that waited for a proxy that had left would time out.
func TestStopLeavesInGoodOrder(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t, "--lease", "1m")
	edge := home.Join(root, "edge")
	edge.Stop()
	home.Run("set", "www.example.com", "A", "192.0.2.99")
	edge.Start()
	lab.Eventually(t, func() error { return edge.Answers("www.example.com.", dns.TypeA, "192.0.2.99") })
}

func TestProxiesShareAHome(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t)
	edge := home.NewProxy("edge", "--join", home.Invite(root))
	edge.Start()
	wantServer := func(name string) {
		t.Helper()
		if status := home.Run("status", "--json"); !strings.Contains(status, "\n  \"name\": \""+name+`"`) {
			t.Errorf("want the status of %s, got\n%s", name, status)
		}
	}
	wantServer("root")
	edge.Stop()
	wantServer("root")
	edge.Start()
	edge.Kill()
	wantServer("root")
}
