//go:build linux && external

package e2e

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/examples"
)

// These tests assert times, at the default lease.
const (
	yieldTime    = 15 * time.Second
	handoverTime = 2 * time.Second
)

// formGroup makes a root group of proxies, of which the first is the root so far.
func formGroup(t *testing.T, home *lab.Home, members ...*lab.Proxy) *rootGroup {
	g := &rootGroup{t: t, home: home, members: members}
	home.Run("apply", lab.WriteFile(t, "example.com.zone", examples.Zone))
	add := []string{"root", "add"}
	for _, p := range members[1:] {
		add = append(add, p.Name)
	}
	home.Run(add...)
	g.set(members[0], "before")
	for _, p := range members {
		awaitConnected(t, p)
	}
	return g
}

func groupOfThree(t *testing.T) *rootGroup {
	home := lab.NewHome(t)
	first := home.Found("p0")
	return formGroup(t, home, first, home.Join(first, "p1"), home.Join(first, "p2"))
}

// resumes fails unless a write through a proxy succeeds in time.
func (g *rootGroup) resumes(since time.Time, through *lab.Proxy, text string) {
	g.t.Helper()
	g.set(through, text)
	took := time.Since(since).Round(time.Millisecond)
	if g.t.Logf("a write through %s succeeded after %v", through.Name, took); took > yieldTime {
		g.t.Errorf("that is over %v", yieldTime)
	}
}

// keepsLeader writes for a time, and fails if a write does, or if the lead moves.
func (g *rootGroup) keepsLeader(leader *lab.Proxy, d time.Duration) {
	g.t.Helper()
	before := len(leader.Log())
	pace := time.NewTicker(time.Second)
	defer pace.Stop()
	for end := time.Now().Add(d); time.Now().Before(end); <-pace.C {
		g.home.Run("set", damagedName, "TXT", fmt.Sprint(time.Now().UnixNano()), "--server", leader.URL())
	}
	log := leader.Log()[before:]
	if !leader.Status().Root || strings.Contains(log, "no longer leading") || strings.Contains(log, "handing over") {
		g.t.Errorf("%s has given up the lead:\n%s", leader.Name, log)
	}
}

func TestLeaderWithAHungDiskYields(t *testing.T) {
	t.Parallel()
	for name, files := range map[string][]string{
		"all":   nil,
		"log":   {"raft/log.db"},
		"store": {"loko.db", "loko.journal"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g := groupOfThree(t)
			leader, other := g.members[0], g.members[1]
			var paths []string
			for _, file := range files {
				paths = append(paths, filepath.Join(leader.Data, file))
			}
			mend := leader.HangDisk(paths...)
			hung := time.Now()
			g.resumes(hung, other, "during")
			g.resumes(hung, leader, "through the sick one")
			lab.Eventually(t, func() error { return hasState(leader, "connected", "not voting") })
			awaitText(t, leader, "through the sick one")
			wantText(t, leader.Log(), "does not respond")

			mend()
			awaitConnected(t, leader)
			other.Kill() // so the next write needs the disk that hung
			g.set(g.members[2], "after")
			awaitText(t, leader, "after")
		})
	}
}

func TestFollowerWithAHungDiskIsLeftOut(t *testing.T) {
	t.Parallel()
	g := groupOfThree(t)
	leader, hung := g.members[0], g.members[1]
	mend := hung.HangDisk()
	g.keepsLeader(leader, 2*defaultLease)
	lab.Eventually(t, func() error { return hasState(hung, "not voting") })
	wantText(t, g.home.Try("status", "--check").Stdout, "the root group has lost member "+hung.Name)
	g.set(leader, "during")
	awaitText(t, hung, "during")
	mend()
	awaitConnected(t, hung)
}

// Nothing else is written, so only the work ahead of the commit can find that the store hangs.
func TestALargeApplyPassesAHungStore(t *testing.T) {
	t.Parallel()
	const names = 5000
	for i, role := range []string{"leader", "follower"} {
		t.Run(role, func(t *testing.T) {
			t.Parallel()
			g := groupOfThree(t)
			hung, other := g.members[i], g.members[2]
			g.home.Run("apply", largeZone(t, 1))
			mend := hung.HangDisk(filepath.Join(hung.Data, "loko.db"))
			defer mend()
			began := time.Now()
			g.home.Run("apply", largeZone(t, names), "--server", other.URL())
			if took := time.Since(began); took > yieldTime {
				t.Errorf("the apply took %v", took)
			}
			for _, p := range g.members {
				lab.Eventually(t, func() error { return hasLargeZone(p, names) })
			}
		})
	}
}

func TestOnlyRootWithAHungDiskAnswersQueries(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"lone root", "only voter"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			home, root := foundExample(t)
			edge := home.Join(root, "edge")
			g := &rootGroup{t: t, home: home}
			if kind == "only voter" {
				home.Run("root", "add", edge.Name)
				home.Run("root", "remove", edge.Name)
			}
			g.set(root, "before")
			mend := root.HangDisk()
			write := lab.Spawn(t, "set", home.Command("set", damagedName, "TXT", "held"))
			pace := time.NewTicker(defaultLease / 10)
			defer pace.Stop()
			for end := time.Now().Add(3 * defaultLease); time.Now().Before(end); <-pace.C {
				must(t, root.Answers(damagedName, dns.TypeTXT, `"before"`))
				must(t, edge.Answers(damagedName, dns.TypeTXT, `"before"`))
			}
			write.Kill()
			mend()
			g.set(edge, "after")
			awaitText(t, root, "after")
		})
	}
}

func TestMemberWithAFullDiskIsLeftOut(t *testing.T) {
	t.Parallel()
	g := groupOfThree(t)
	full, other := g.members[0], g.members[1]
	free := full.FillDisk()
	g.resumes(time.Now(), other, "during")
	lab.Eventually(t, func() error { return hasState(full, "not voting") })
	awaitText(t, full, "during")
	free()
	awaitConnected(t, full)
	other.Kill() // so the next write needs the disk that was full
	g.set(full, "after")
}

func isolatedGroup(t *testing.T, n *lab.Network) (*rootGroup, []*lab.Machine) {
	home := lab.NewHome(t)
	first := n.Found(home, "p0")
	m := []*lab.Machine{first, n.Join(home, first, "p1"), n.Join(home, first, "p2")}
	return formGroup(t, home, m[0].Proxy, m[1].Proxy, m[2].Proxy), m
}

func TestDeafLeaderYields(t *testing.T) {
	t.Parallel()
	lab.Isolate(t, func(n *lab.Network) {
		g, m := isolatedGroup(t, n)
		mend := m[0].Deafen()
		deafened := time.Now()
		g.resumes(deafened, m[1].Proxy, "during")
		g.resumes(deafened, m[0].Proxy, "through the deaf one")
		wantText(t, m[0].Log(), "cannot attach to this proxy")

		// It is a deaf follower now: it is not elected again, and makes nobody else yield.
		heir := slices.IndexFunc(g.members, func(p *lab.Proxy) bool { return p.Status().Root })
		g.keepsLeader(g.members[heir], 3*defaultLease)
		must(t, hasState(m[0].Proxy, "not voting"))
		mend()
		awaitConnected(t, m[0].Proxy)
	})
}

func TestLeaderStaysWhileAMemberIsCutOff(t *testing.T) {
	t.Parallel()
	lab.Isolate(t, func(n *lab.Network) {
		g, m := isolatedGroup(t, n)
		m[2].CutOff()
		g.keepsLeader(m[0].Proxy, 4*defaultLease)
	})
}

// keepWriting writes through a proxy until stop is called, which returns the slowest write.
func keepWriting(t *testing.T, home *lab.Home, through *lab.Proxy) (stop func() time.Duration) {
	stopping, slowest := make(chan struct{}), make(chan time.Duration, 1)
	go func() {
		var worst time.Duration
		for i := 0; ; i++ {
			began := time.Now()
			if o := home.Try("set", damagedName, "TXT", fmt.Sprint(i), "--server", through.URL()); o.Status != 0 {
				t.Errorf("a write failed: %s", o.Stderr)
			}
			worst = max(worst, time.Since(began))
			select {
			case <-stopping:
				slowest <- worst
				return
			case <-t.Context().Done():
				return
			case <-time.After(100 * time.Millisecond):
			}
		}
	}()
	return func() time.Duration {
		close(stopping)
		return <-slowest
	}
}

// The steps are those of the guide to upgrades. The workload's history shows any
// old answer that is not marked, as there would be if a new leader waited too little.
func TestRollingRestartHoldsNoWriteForLong(t *testing.T) {
	// Raft backs off for 10 s once it has failed for about as long.
	const downtime = 12 * time.Second
	f := newFleet(t, 3, 0, 0, 0, 1)
	f.home.Run("apply", lab.WriteFile(t, "example.com.zone", examples.Zone))
	leader := f.leader()
	order := slices.DeleteFunc([]int{0, 1, 2}, func(i int) bool { return i == leader })
	for step, i := range append(order, leader) {
		p, stop := f.proxies[i], keepWriting(t, f.home, f.proxies[3])
		f.Fault(func() {
			p.Stop()
			if step == 0 {
				time.Sleep(downtime)
			}
			p.Start()
			started := time.Now()
			awaitConnected(t, p)
			if took := time.Since(started); took > defaultLease {
				t.Errorf("%s took %v to be connected", p.Name, took)
			}
		})
		slowest := stop().Round(time.Millisecond)
		if t.Logf("the slowest write in the restart of %s took %v", p.Name, slowest); slowest > handoverTime {
			t.Errorf("that is over %v", handoverTime)
		}
	}
	f.check()
}

func TestRemovingTheLeaderHoldsNoWriteForLong(t *testing.T) {
	t.Parallel()
	g := groupOfThree(t)
	stop := keepWriting(t, g.home, g.members[0])
	g.home.Run("root", "remove", g.members[0].Name)
	if slowest := stop(); slowest > handoverTime {
		t.Errorf("a write took %v", slowest)
	}
}

// A frozen edge can release nothing, and would answer under its lease if it woke.
func TestNewLeaderWaitsForALeaseThatWasNotReleased(t *testing.T) {
	t.Parallel()
	for name, end := range map[string]func(*lab.Process){"stop": (*lab.Process).Stop, "kill": (*lab.Process).Kill} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g := groupOfThree(t)
			edge := g.home.Join(g.members[0], "edge", "--fixed-parent")
			awaitText(t, edge, "before")
			edge.Signal(syscall.SIGSTOP)
			frozen := time.Now()
			end(g.members[0].Process)
			g.set(g.members[1], "after")
			// Its lease was renewed at most two beats before it froze.
			if took := time.Since(frozen); took < defaultLease*2/3 {
				t.Errorf("the write was acknowledged after %v", took)
			}
			edge.Signal(syscall.SIGCONT)
			if answersText(edge, "before", false) == nil {
				t.Error("the edge gave the old answer, unmarked")
			}
		})
	}
}
