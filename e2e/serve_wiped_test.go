//go:build unix

package e2e

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

func killAndWipe(t *testing.T, p *lab.Proxy) {
	t.Helper()
	p.Kill()
	must(t, os.RemoveAll(p.Data))
}

// wantNoSecondTree starts a proxy that must refuse to, and say what to do instead.
func wantNoSecondTree(t *testing.T, p *lab.Proxy) {
	t.Helper()
	p.Launch()
	p.Await("tree")
	wantText(t, p.Log(), "holds no proxy")
	if t.Failed() {
		t.FailNow()
	}
	if status := p.Wait(); status != 1 {
		t.Errorf("exit status %d", status)
	}
	wantText(t, p.Log(), "--join TOKEN", "loko restore BACKUP --data ", p.Data, "loko trust forget")
	if entries, _ := os.ReadDir(p.Data); len(entries) > 0 {
		t.Errorf("the refusal left %v in the data folder", entries)
	}
}

func TestWipedFounderStartsNoSecondTree(t *testing.T) {
	t.Parallel()
	home, founder, _ := serveFile(t)
	tree := founder.Status().Tree
	second := home.Join(founder, "second")
	home.Join(founder, "third")
	home.Run("root", "add", "second", "third")
	killAndWipe(t, founder)
	wantNoSecondTree(t, founder)
	wantText(t, founder.Log(), "second at "+second.Overlay)
	wantFailure(t, home.Try("serve", "--dry-run", "--data", founder.Data), "holds no proxy")

	// The same goes for a data folder that is mistyped, or not mounted.
	wantNoSecondTree(t, home.NewProxy("elsewhere"))

	founder.Args = append(founder.Args, "--join", home.Invite(second))
	founder.Start()
	if founder.Status().Tree != tree {
		t.Error("it did not rejoin")
	}
}

// This has the package's layout, in which the data folder is inside the home.
func TestWipedRootIsRestoredOrStartsAnew(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t)
	root := home.NewProxy("root", "--lease", "500ms")
	root.Data = filepath.Join(home.Dir, "data")
	root.Start()
	tree := root.Status().Tree
	backup := filepath.Join(t.TempDir(), "tree.bak")
	home.Join(root, "edge")
	home.Run("backup", backup)
	killAndWipe(t, root)
	wantNoSecondTree(t, root)

	home.Run("restore", backup, "--data", root.Data, "--lease", "500ms", "--yes")
	root.Start()
	if root.Status().Tree != tree {
		t.Error("it was not restored")
	}
	home.Join(root, "edge")
	killAndWipe(t, root)
	wantNoSecondTree(t, root)

	home.Run("trust", "forget", tree.String())
	root.Start()
	if root.Status().Tree == tree {
		t.Error("it did not start anew")
	}
}

func TestWipedMemberWithoutItsInvite(t *testing.T) {
	t.Parallel()
	home, root, _ := serveFile(t)
	edge := home.Join(root, "edge")
	killAndWipe(t, edge)
	edge.Args = nil
	wantNoSecondTree(t, edge)
	wantText(t, edge.Log(), "root at "+root.Overlay)
}

func TestWipedTrialStartsAtOnce(t *testing.T) {
	t.Parallel()
	home, root, _ := serveFile(t)
	for _, use := range []func(){
		func() { home.Run("set", "www.example.com", "A", "192.0.2.7") },
		func() { home.Invite(root) },
		func() {
			home.Join(root, "edge").Stop()
			home.Run("proxy", "remove", "edge", "--yes")
		},
	} {
		use()
		root.Stop()
		must(t, os.RemoveAll(root.Data))
		root.Start()
		must(t, root.Answers("www.example.com.", dns.TypeA, "192.0.2.10"))
		wantLogged(t, root, "WARN", "this is a new tree")
	}
}
