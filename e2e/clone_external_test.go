//go:build external && linux

package e2e

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

func awaitNoClone(t *testing.T, p *lab.Proxy) {
	t.Helper()
	p.Await("a second copy of a proxy is no longer heard from")
	wantMetric(t, p, "loko_cloned_members 0")
}

// copyAndRestart returns a copy of a proxy as it is now, and leaves the original running.
func copyAndRestart(t *testing.T, p *lab.Proxy) *lab.Proxy {
	t.Helper()
	p.Stop()
	clone := cloneOf(t, p)
	p.Start()
	return clone
}

func TestCopiesOfAnEdgeUnderTwoParentsAreNamed(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t, briefLease...)
	mid := home.Join(root, "mid", "--fixed-parent")
	edge := home.Join(mid, "edge", "--fixed-parent")
	edge.Stop()
	clone := cloneOf(t, edge)
	mid.Stop()
	edge.Start()
	awaitWrite(t, home, "before", root, edge)
	mid.Start()
	awaitWrite(t, home, "mid is back", root, mid)
	clone.Start()

	awaitNamed(t, edge.Overlay+" and "+clone.Overlay, root, mid, edge, clone)
	awaitFindings(t, root, "cloned edge")
	awaitWrite(t, home, "attached", root, edge, clone)
	for i := range 10 {
		home.Run("set", damagedName, "TXT", fmt.Sprint(i))
		for _, p := range []*lab.Proxy{edge, clone} {
			if answersText(p, fmt.Sprint(i-1), false) == nil {
				t.Fatalf("the copy at %s has missed change %d, and answers as current", p.Overlay, i)
			}
		}
	}
	if strings.Contains(root.Log(), "a proxy has a new address") {
		t.Error("the copy has displaced the original")
	}

	edge.Kill()
	awaitRecords(t, home, root, clone)
	awaitAddresses(t, root, clone)
	awaitNoClone(t, root)
	awaitFindings(t, root)
}

// So it is with a cloned machine whose proxy takes no calls.
func TestCopiesThatAdvertiseOneUnreachableAddressAreNamed(t *testing.T) {
	t.Parallel()
	lab.Isolate(t, func(n *lab.Network) {
		home := lab.NewHome(t)
		root := n.Found(home, "root", briefLease...)
		edge := n.Join(home, root, "edge", "--advertise", "127.0.0.1:1")
		clone := n.NewMachine(lab.NewHome(t), "edge", edge.Args...)
		clone.Data = copyAndRestart(t, edge.Proxy).Data
		clone.Start()
		label := func(m *lab.Machine) string {
			return "127.0.0.1:1 (calling from " + strings.TrimSuffix(m.Overlay, ":8054") + ")"
		}
		awaitNamed(t, label(edge)+" and "+label(clone), root.Proxy)
	})
}

func TestACopyOfAMemberDoesNotVote(t *testing.T) {
	t.Parallel()
	g := newRootGroup(t, "", "", "")
	awaitWrite(t, g.home, "old", g.members...)
	first, second, original := g.members[0], g.members[1], g.members[2]
	clone := copyAndRestart(t, original)
	awaitWrite(t, g.home, "still old", g.members...)
	second.Kill()
	awaitWrite(t, g.home, "acknowledged", first, original)
	clone.Launch()
	awaitNamed(t, original.Overlay+" and "+clone.Overlay, first, original, clone)

	// The copy and the second member are a majority, and both lack the change in their logs.
	first.Kill()
	original.Kill()
	second.Start()
	clone.Await("a second copy of a proxy is no longer heard from")
	clone.Kill()
	clone.Launch()
	clone.Await("this one's log may lack changes")
	if o := g.home.Try("get", damagedName, "TXT", "--level", "linearizable", "--server", second.URL()); o.Status == 0 {
		t.Fatalf("the copy has helped to elect a leader, which answers %s", o.Stdout)
	}

	first.Start()
	awaitRepair(t, clone)
	for _, p := range []*lab.Proxy{first, second, clone} {
		awaitText(t, p, "acknowledged")
	}
	first.Kill()
	awaitWrite(t, g.home, "the survivor votes", second, clone)
	awaitRecords(t, g.home, second, clone)
}

// The copy knows only the address that it has itself.
func TestTheOldMachineOfAMovedRootComesBack(t *testing.T) {
	t.Parallel()
	home, old := foundExample(t, briefLease...)
	edge := home.Join(old, "edge")
	awaitWrite(t, home, "old", old, edge)
	old.Stop()
	root := cloneOf(t, old)
	root.Start()
	awaitWrite(t, home, "new", root, edge)
	old.Launch()
	old.Await("listening")
	must(t, answersText(old, "old", true))
	awaitNamed(t, root.Overlay+" and "+old.Overlay, root, edge, old)

	backup := filepath.Join(t.TempDir(), "tree.bak")
	home.Run("backup", backup, "--server", root.URL())
	root.Kill()
	old.Stop()
	home.Run("restore", backup, "--data", old.Data)
	old.Start()
	awaitText(t, old, "new")
	awaitWrite(t, home, "restored", old, edge)
}

func TestTheLaterOfTwoRootsStepsDownWhenTheyMeet(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t, briefLease...)
	edge := home.Join(root, "edge")
	awaitWrite(t, home, "old", root, edge)
	clone := copyAndRestart(t, root)
	root.Signal(syscall.SIGSTOP)
	clone.Start()
	awaitText(t, clone, "old")
	root.Signal(syscall.SIGCONT)
	awaitNamed(t, root.Overlay+" and "+clone.Overlay, root, edge, clone)
	clone.Await("this proxy is not the root")
	awaitWrite(t, home, "new", root, edge)
	must(t, answersText(clone, "old", true))

	clone.Kill()
	awaitNoClone(t, edge)
	awaitAddresses(t, edge, root)
	awaitRecords(t, home, root)
}

func TestARootThatWakesYieldsToTheCopyThatTookChanges(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t, briefLease...)
	edge := home.Join(root, "edge")
	awaitWrite(t, home, "old", root, edge)
	clone := copyAndRestart(t, root)
	root.Signal(syscall.SIGSTOP)
	clone.Start()
	awaitWrite(t, home, "new", clone, edge)
	root.Signal(syscall.SIGCONT)
	awaitNamed(t, clone.Overlay+" and "+root.Overlay, clone, edge, root)
	lab.Eventually(t, func() error { return answersText(root, "old", true) })
	awaitText(t, clone, "new")
	awaitWrite(t, home, "newer", edge, clone)
}

func TestQuickRestartsAreNoClone(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t, briefLease...)
	edge := home.Join(root, "edge")
	var runs []*lab.Proxy
	for range 3 {
		for _, p := range []*lab.Proxy{edge, root} {
			runs = append(runs, &lab.Proxy{Name: p.Name, Process: p.Process})
			p.Kill()
			p.Start()
		}
	}
	awaitWrite(t, home, "restarted", root, edge)
	wantNoClone(t, slices.Concat(runs, []*lab.Proxy{root, edge})...)
}
