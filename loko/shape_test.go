package loko_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/loko"
)

func inRegion(region string) proxytest.Option {
	return func(c *loko.ProxyConfig) { c.Region = region }
}

// awaitParent waits until a proxy holds a lease from a parent.
func awaitParent(t *testing.T, p, parent *proxytest.Proxy) {
	t.Helper()
	proxytest.Eventually(t, func() error {
		s, err := p.Client.Status(t.Context(), false)
		if err == nil && (!s.Leased || len(s.Path) < 2 || s.Path[len(s.Path)-2].Name != parent.Config.Name) {
			err = fmt.Errorf("%s is not under %s: leased %t, path %v", p.Config.Name, parent.Config.Name, s.Leased, s.Path)
		}
		return err
	})
}

func TestChildrenOutlastAParentAndGoBackToIt(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t)
	tree.Apply("example.", smallZone)
	inner := tree.Join(tree.Root)
	child := tree.Join(inner)
	grandchild := tree.Join(child)

	inner.Stop()
	if got := answer(t, grandchild); got != "the-first-value" {
		t.Errorf("once the parent has left: got %q", got)
	}
	setWWW(t, tree.Root, "second")
	status, err := tree.Root.Client.Status(t.Context(), false)
	check(t, err)
	if late := status.Counters["late_pushes"]; late != 0 {
		t.Errorf("%d pushes waited for a lease", late)
	}
	awaitParent(t, child, tree.Root)
	awaitParent(t, grandchild, child)
	awaitAnswer(t, grandchild, "second")

	inner.Start()
	awaitParent(t, child, inner)
}

func TestRestartedProxyFindsItsLatestParent(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t, shortLease)
	inner := tree.Join(tree.Root)
	child := tree.Join(inner)
	child.Stop()
	inner.Stop()
	child.Start()
	awaitParent(t, child, tree.Root)

	child.Stop()
	inner.Start()
	child.Start()
	awaitParent(t, child, tree.Root)
}

func TestJoining(t *testing.T) {
	t.Parallel()
	t.Run("a full parent", func(t *testing.T) {
		t.Parallel()
		tree := proxytest.New(t, shortLease, func(c *loko.ProxyConfig) { c.MaxChildren = 1 })
		first := tree.Join(tree.Root)
		awaitParent(t, tree.Join(tree.Root), first)
	})
	t.Run("the same region", func(t *testing.T) {
		t.Parallel()
		tree := proxytest.New(t, shortLease, inRegion("america"))
		first := tree.Join(tree.Root, inRegion("europe"), func(c *loko.ProxyConfig) { c.FixedParent = true })
		awaitParent(t, tree.Join(tree.Root, inRegion("europe")), first)
	})
	t.Run("much nearer", func(t *testing.T) {
		t.Parallel()
		tree := proxytest.New(t)
		near := tree.Join(tree.Root)
		awaitParent(t, tree.Join(tree.Root, func(c *loko.ProxyConfig) {
			c.LinkDelay = func(peer string) time.Duration {
				return map[string]time.Duration{tree.Root.Config.Name: 30 * time.Millisecond}[peer]
			}
		}), near)
	})
}

func TestChildOfARemovedProxyMovesOn(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t, shortLease)
	inner := tree.Join(tree.Root)
	child := tree.Join(inner)
	status, err := inner.Client.Status(t.Context(), false)
	check(t, err)
	_, err = tree.Root.Signer.RemoveProxy(t.Context(), status.ID)
	check(t, err)
	awaitParent(t, child, tree.Root)
}

// Nothing tells this root that it is behind, other than the heads that it is shown.
func TestRootWithAnOldDataFolderCatchesUp(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t, shortLease)
	tree.Apply("example.", smallZone)
	tree.Join(tree.Join(tree.Root))
	old := filepath.Join(t.TempDir(), "old")
	check(t, os.CopyFS(old, os.DirFS(tree.Root.Config.Data))) // the root is idle
	setWWW(t, tree.Root, "second")
	tree.Apply("later.example.", smallZone)

	tree.Root.Stop()
	tree.Root.Config.Data = old
	tree.Root.Start()
	awaitAnswer(t, tree.Root, "second")
	proxytest.Eventually(t, func() error {
		s, err := tree.Root.Client.Status(t.Context(), false)
		if err == nil && s.Counters["recoveries"] < 3 {
			err = fmt.Errorf("%d of the directory and two zones are back", s.Counters["recoveries"])
		}
		return err
	})
	setWWW(t, tree.Root, "third")
	awaitAnswer(t, tree.Proxies[2], "third")
}
