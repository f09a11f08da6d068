//go:build unix

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

// readdress gives stopped proxies new addresses for their next start.
func readdress(t *testing.T, proxies ...*lab.Proxy) {
	for _, p := range proxies {
		p.DNS, p.API, p.Overlay = lab.FreeAddr(t), lab.FreeAddr(t), lab.FreeAddr(t)
	}
}

// awaitAddresses waits until one proxy lists others where they are now.
func awaitAddresses(t *testing.T, at *lab.Proxy, proxies ...*lab.Proxy) {
	t.Helper()
	lab.Eventually(t, func() error {
		listed := map[string]string{}
		for _, m := range at.Status().Members {
			listed[m.Name] = fmt.Sprint(m.Overlay, m.API, m.DNS)
		}
		for _, p := range proxies {
			if want := fmt.Sprint(p.Overlay, p.URL(), []string{p.DNS}); listed[p.Name] != want {
				return fmt.Errorf("%s lists %s at %s, not at %s", at.Name, p.Name, listed[p.Name], want)
			}
		}
		return nil
	})
}

// cloneOf copies a proxy's data folder for a second one at other addresses, and does not start that.
func cloneOf(t *testing.T, p *lab.Proxy) *lab.Proxy {
	t.Helper()
	// Its home has no keys to apply zone files with.
	flags := slices.DeleteFunc(slices.Clone(p.Args), func(arg string) bool { return strings.HasSuffix(arg, ".zone") })
	clone := lab.NewHome(t).NewProxy(p.Name, flags...)
	must(t, os.CopyFS(clone.Data, os.DirFS(p.Data)))
	return clone
}

// awaitNamed waits until each witness names both copies in its log, its status and its metrics.
func awaitNamed(t *testing.T, addresses string, witnesses ...*lab.Proxy) {
	t.Helper()
	for _, p := range witnesses {
		p.Await(addresses)
		lab.Eventually(t, func() error {
			if status := p.Home.Run("status", "--server", p.URL()); !strings.Contains(status, addresses) {
				return fmt.Errorf("the status of %s does not name %s:\n%s", p.Name, addresses, status)
			}
			return nil
		})
		wantMetric(t, p, "loko_cloned_members 1")
	}
}

func wantNoClone(t *testing.T, proxies ...*lab.Proxy) {
	t.Helper()
	for _, p := range proxies {
		if strings.Contains(p.Log(), "copies of") || strings.Contains(p.Log(), "another copy") {
			t.Errorf("%s has found a clone", p.Name)
		}
	}
}

func TestLoneRootReturnsAtANewAddress(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t, briefLease...)
	edge := home.Join(root, "edge")
	root.Kill()
	readdress(t, root)
	root.Start()
	home.Run("set", damagedName, "TXT", "moved") // by the home's record of the root
	awaitText(t, edge, "moved")
	awaitAddresses(t, edge, root)
	wantNoClone(t, root, edge)
	notes, err := filepath.Glob(filepath.Join(edge.Home.Dir, "members", "*"))
	must(t, err)
	wantText(t, string(readFile(t, notes[0])), root.Overlay)
}

func TestACopyOfALoneRootIsNoRoot(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t, briefLease...)
	home.Run("set", damagedName, "TXT", "old")
	root.Stop()
	clone := cloneOf(t, root)
	root.Start()
	home.Run("set", damagedName, "TXT", "new")

	clone.Launch()
	clone.Await("listening")
	must(t, answersText(clone, "old", true))
	wantFailure(t, home.Try("set", damagedName, "TXT", "lost", "--server", clone.URL()), "another copy")
	awaitNamed(t, root.Overlay+" and "+clone.Overlay, root, clone)
	must(t, checkFinds(root, "cloned root"))

	// It still lacks the change when the original is away.
	root.Stop()
	clone.Kill()
	clone.Launch()
	clone.Await("listening")
	must(t, answersText(clone, "old", true))
	root.Start()
	must(t, answersText(root, "new", false))
}
