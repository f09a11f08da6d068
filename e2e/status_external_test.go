//go:build external

package e2e

import (
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

func wantWaitFor(t *testing.T, home *lab.Home, through *lab.Proxy, want string) {
	t.Helper()
	out := home.Try("add", "example.com", "TXT", t.Name()+want, "--server", through.URL())
	if out.Status != 0 || !strings.Contains(out.Stderr, " s for proxy "+want) || strings.Count(out.Stderr, "waited") != 1 {
		t.Errorf("want a wait for %s, got %+v", want, out)
	}
}

func TestASlowWriteNamesAProxyInAnotherBranch(t *testing.T) {
	home, root, _, leaf := chain(t)
	other := home.Join(root, "other", "--fixed-parent")
	awaitFindings(t, other)
	leaf.Kill()
	wantWaitFor(t, home, other, "leaf: ")
	if got := waitSeries(t, root); !slices.Equal(got, []string{`{proxy="leaf",side="downstream"}`}) {
		t.Errorf("the root counts waits for %q", got)
	}
}

func TestASlowWriteNamesAFrozenParent(t *testing.T) {
	home := lab.NewHome(t)
	root := home.Found("root", lab.WriteFile(t, "example.com.zone", checkedZone))
	mid := home.Join(root, "mid")
	leaf := home.Join(mid, "leaf")
	awaitFindings(t, leaf)
	if path := leaf.Status().Path; len(path) != 3 {
		t.Skipf("the leaf has already moved: %v", path)
	}
	mid.Signal(syscall.SIGSTOP)
	wantWaitFor(t, home, leaf, "mid, which is on the way to the root")
}

func TestCheckThroughAProxyThatIsFrozenOrCutOff(t *testing.T) {
	_, root, mid, leaf := chain(t)
	mid.Signal(syscall.SIGSTOP)
	awaitFindings(t, mid, "frozen "+mid.URL())
	mid.Signal(syscall.SIGCONT)
	awaitFindings(t, mid)
	root.Kill()
	awaitFindings(t, leaf, "dead root", "stale leaf", "stale mid")
}

func TestCheckFindsALostMemberOfTheRootGroup(t *testing.T) {
	home := lab.NewHome(t)
	a := home.Found("a", lab.WriteFile(t, "example.com.zone", checkedZone))
	b, c := home.Join(a, "b"), home.Join(a, "c")
	home.Run("root", "add", "b", "c", "--server", a.URL())
	awaitFindings(t, b)
	a.Kill()
	awaitFindings(t, c, "dead a", "root_group a")
	a.Start()
	awaitFindings(t, a)
}

func TestCheckInATreeWithAnEarlierRelease(t *testing.T) {
	home, earlier := lab.NewHome(t), lab.NewHome(t)
	earlier.Binary = lab.Released(t)
	root := home.Found("root", lab.WriteFile(t, "example.com.zone", checkedZone))
	old := earlier.NewProxy("old", "--fixed-parent", "--join", home.Invite(root))
	old.Start()
	old.Home = home // whose commands are of this release
	leaf := home.Join(old, "leaf", "--fixed-parent")
	for _, through := range []*lab.Proxy{root, old} {
		awaitFindings(t, through)
		out := home.Try("status", "--check", "--server", through.URL())
		if out.Status != 0 || !strings.Contains(out.Stderr, "not checked: ") || !strings.Contains(out.Stderr, "old") {
			t.Errorf("through %s: %+v", through.Name, out)
		}
	}
	leaf.Signal(syscall.SIGSTOP)
	wantWaitFor(t, home, root, "old, or for one below it")
	awaitFindings(t, old, "frozen leaf")
	leaf.Kill()
	awaitFindings(t, old, "dead leaf")
}
