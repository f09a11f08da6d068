//go:build unix && external

package e2e

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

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

func TestAnEditorAndItsSignerAreToldOfASlowWrite(t *testing.T) {
	home, root, mid, leaf := chain(t)
	key := home.Run("editor", "add", "alice", "--allow", "**.example.com", "--server", root.URL())
	awaitFindings(t, leaf, "no_signer example.com.")
	wantMetric(t, root, "loko_keyspaces_without_signer 1")
	wantMetric(t, mid, "loko_keyspaces_without_signer 0")

	signer := lab.Spawn(t, "signer", home.Command("signer", "--server", root.URL()))
	awaitFindings(t, leaf)
	leaf.Signal(syscall.SIGSTOP)
	out := lab.NewHome(t).Try("set", "www.example.com", "A", "192.0.2.1",
		"--server", mid.URL(), "--editor-key", lab.WriteFile(t, "key", key))
	if out.Status != 0 || !strings.Contains(out.Stderr, " s for proxy leaf: ") {
		t.Errorf("the editor got %+v", out)
	}
	signer.Await(" s for proxy leaf: ")
	awaitFindings(t, mid, "frozen leaf")

	leaf.Signal(syscall.SIGCONT)
	signer.Kill()
	awaitFindings(t, leaf, "no_signer example.com.")
	home.Run("zone", "remove", "example.com", "--yes", "--server", root.URL())
	awaitFindings(t, leaf)
}

// The status lists only the first 1,000 keyspaces by name.
func TestCheckFindsExpiringSignaturesAmongManyZones(t *testing.T) {
	home := lab.NewHome(t)
	root := home.Found("root")
	apply := []string{"apply", "--server", root.URL()}
	for i := range 1100 {
		apply = append(apply, lab.WriteFile(t, "zone", strings.Replace(checkedZone, "example", fmt.Sprint("a", i, ".example"), 1)))
	}
	tomorrow := time.Now().AddDate(0, 0, 1).UTC().Format("20060102150405")
	signed := checkedZone + "@ 60 RRSIG SOA 13 2 60 " + tomorrow + " 20200101000000 1 example.com. AQID\n" // synthetic
	home.Run(append(apply, lab.WriteFile(t, "zone", signed))...)
	awaitFindings(t, home.Join(root, "edge"), "signatures example.com.")
}
