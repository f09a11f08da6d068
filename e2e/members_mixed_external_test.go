//go:build linux && external

package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

const (
	mixedOrigin = "bulky.example."
	loggedParts = "logged a large change in parts"
)

// applyLarge has a leader commit a large change, and reports whether that went in parts.
func (g *rootGroup) applyLarge(leader *lab.Proxy, text string) (inParts bool) {
	g.t.Helper()
	g.lead(leader)
	g.set(leader, text)
	before := strings.Count(leader.Log(), loggedParts)
	g.home.Run("apply", "--yes", "--server", leader.URL(), bulkyZone(g.t, mixedOrigin, text, 600_000))
	for _, p := range g.members {
		if p.Running() {
			awaitMark(g.t, p, mixedOrigin, text)
		}
	}
	return strings.Count(leader.Log(), loggedParts) > before
}

// switchTo stops a member cleanly, if it runs, and starts another binary on its folder.
func (g *rootGroup) switchTo(p *lab.Proxy, binary string) {
	g.t.Helper()
	if p.Running() {
		p.Stop()
	}
	p.Home.Binary = binary
	p.Start()
	g.set(p, "switched-"+p.Name)
}

// wantSoundLog fails if a member has met an entry that it cannot apply.
func wantSoundLog(t *testing.T, members ...*lab.Proxy) {
	t.Helper()
	for _, p := range members {
		if log := p.Log(); strings.Contains(log, "it is of kind") || strings.Contains(log, "damaged") {
			t.Fatalf("%s could not use its log:\n%s", p.Name, log)
		}
	}
}

func TestARootGroupUpgradesOneByOneAmidLargeChanges(t *testing.T) {
	t.Parallel()
	released := lab.Released(t)
	g := newRootGroup(t, released, released, released)
	last := g.members[2]
	g.applyLarge(g.members[0], "all-released")
	for _, upgraded := range g.members[:2] {
		g.switchTo(upgraded, "")
		for _, leader := range []*lab.Proxy{upgraded, last} {
			if g.applyLarge(leader, fmt.Sprintf("%s-leads-%s", leader.Name, upgraded.Name)) {
				t.Fatal("a change went in parts although a member has the last release")
			}
			wantSoundLog(t, g.members...)
		}
	}
	g.switchTo(last, "")
	if !g.applyLarge(last, "all-upgraded") {
		t.Error("a change did not go in parts although every member is upgraded")
	}
	wantSoundLog(t, g.members...)
}

func TestADowngradedMemberLeadsAfterChangesInParts(t *testing.T) {
	t.Parallel()
	released := lab.Released(t)
	g := newRootGroup(t, "", "", "")
	leader, downgraded := g.members[0], g.members[1]
	applied := g.applyLarge(leader, "applied")
	g.set(downgraded, "after-the-change")
	downgraded.Stop()
	if missed := g.applyLarge(leader, "missed"); !applied || !missed {
		t.Fatalf("in parts: the change before the stop %v, the one after it %v", applied, missed)
	}
	g.switchTo(downgraded, released)
	g.applyLarge(downgraded, "led-by-the-release")
	wantSoundLog(t, g.members...)
}

func TestAMemberOfTheLastReleaseJoinsAfterChangesInParts(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t)
	home.Binary = lab.Released(t)
	g := newRootGroup(t, "", "")
	if !g.applyLarge(g.members[0], "before-it-joined") {
		t.Fatal("the change did not go in parts")
	}
	late := home.NewProxy("late", append([]string{"--join", g.home.Invite(g.members[0])}, briefLease...)...)
	late.Start()
	g.members = append(g.members, late)
	g.home.Run("root", "add", late.Name)
	g.applyLarge(late, "led-by-the-release")
	wantSoundLog(t, g.members...)
}
