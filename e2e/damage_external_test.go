//go:build linux && external

package e2e

import (
	"bytes"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/examples"
)

// lead makes a member the leader, by restarting whichever other one is.
func (g *rootGroup) lead(wanted *lab.Proxy) {
	g.t.Helper()
	lab.Eventually(g.t, func() error {
		s := wanted.Status()
		if s.Root {
			return nil
		}
		if len(s.Voters) > 0 {
			leader := g.members[slices.IndexFunc(g.members, func(p *lab.Proxy) bool { return p.Name == s.Path[0].Name })]
			leader.Stop()
			leader.Start()
		}
		return fmt.Errorf("%s does not lead", wanted.Name)
	})
}

// restartAs kills a proxy, and starts another binary on its folder.
func restartAs(p *lab.Proxy, binary string) {
	p.Kill()
	p.Home.Binary = binary
	p.Start()
}

func TestMixedRootGroupWorksWithEitherReleaseLeading(t *testing.T) {
	t.Parallel()
	released := lab.Released(t)
	g := newRootGroup(t, released, "", "")
	old, current, repaired := g.members[0], g.members[1], g.members[2]
	for _, leader := range []*lab.Proxy{old, current} {
		g.lead(leader)
		g.set(leader, "led-by-"+leader.Name)
		repaired.Stop()
		rot(t, raftLog(repaired), "led-by-"+leader.Name)
		repaired.Start()
		awaitRepair(t, repaired)
		for _, p := range g.members {
			awaitText(t, p, "led-by-"+leader.Name)
		}
	}
	g.lead(old) // now with entries that have checksums
	current.Stop()
	g.set(repaired, "last")
	awaitText(t, old, "last")
}

func TestFoldersOfTheLastReleaseOpenWholeAndGoBack(t *testing.T) {
	t.Parallel()
	released := lab.Released(t)
	g := newRootGroup(t, released, released, released)
	for i, binary := range []string{"", released, ""} {
		text := fmt.Sprint("round-", i)
		g.set(g.members[0], text)
		for _, p := range g.members {
			p.Kill()
		}
		for _, p := range g.members {
			p.Home.Binary = binary
			p.Launch()
		}
		for _, p := range g.members {
			p.AwaitReady()
			awaitText(t, p, text)
			if strings.Contains(p.Log(), "damaged") {
				t.Fatalf("%s took its folder for damaged:\n%s", p.Name, p.Log())
			}
		}
	}
}

func TestEitherReleaseReadsTheOthersJournalAfterACrash(t *testing.T) {
	t.Parallel()
	released := lab.Released(t)
	home := lab.NewHome(t)
	home.Binary = released
	root := home.Found("root", briefLease...)
	home.Run("apply", lab.WriteFile(t, "example.com.zone", examples.Zone))
	for round, next := range []string{"", released, "", released} {
		var text string
		for i := range 4 {
			text = fmt.Sprintf("round-%d-write-%d", round, i)
			home.Run("set", damagedName, "TXT", text)
		}
		if !bytes.Contains(readFile(t, filepath.Join(root.Data, "loko.journal")), []byte(text)) {
			t.Fatal("the last write is not in the journal")
		}
		restartAs(root, next)
		must(t, answersText(root, text, false))
	}
}

func TestRottenEntryOfTheLastReleaseDoesNotSpread(t *testing.T) {
	t.Parallel()
	released := lab.Released(t)
	g := newRootGroup(t, released, released, "")
	sound, rotten, behind := g.members[0], g.members[1], g.members[2]
	behind.Stop()
	g.set(sound, "only-two-have-this")
	sound.Kill()
	rotten.Kill()
	rot(t, raftLog(rotten), "only-two-have-this")

	behind.Start()
	rotten.Start()
	behind.Await("refused a damaged log")
	if bytes.Contains(readFile(t, raftLog(behind)), []byte("#nly-two-have-this")) {
		t.Fatal("the damaged entry has spread")
	}

	rotten.Kill()
	rotten.Home.Binary = ""
	launchDamaged(t, rotten, "the edits do not match the head")
	sound.Start()
	awaitRepair(t, rotten)
	awaitText(t, behind, "only-two-have-this")
}

// A folder's files are lost in a power cut unless the folder above it is synced too.
func TestNewFoldersAreSynced(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t, briefLease...)
	p := lab.NewHome(t).NewProxy("newcomer")
	above := p.Data
	p.Data = filepath.Join(above, "nested", "data")
	serve := p.Home.Command("serve", "--name", p.Name, "--data", p.Data, "--dns", p.DNS, "--api", p.API,
		"--overlay", p.Overlay, "--lease", "1s", "--join", home.Invite(root))
	// With -D the proxy stays our child, and strace ends with it.
	traced := exec.Command("strace", append([]string{"-D", "-f", "-y", "-e", "trace=fsync"}, serve.Args...)...)
	traced.Env = serve.Env
	p.Process = lab.Spawn(t, p.Name, traced)
	p.AwaitReady()
	home.Run("root", "add", p.Name)
	p.Stop()
	for _, synced := range []string{above, filepath.Dir(p.Data), p.Data, filepath.Join(p.Data, "raft"), ".tmp"} {
		if !strings.Contains(p.Log(), synced+">") {
			t.Errorf("%s was never synced", synced)
		}
	}
}

// launchWithBadSectors starts a proxy whose every read of one file fails.
func launchWithBadSectors(t *testing.T, p *lab.Proxy, file string) {
	t.Helper()
	serve := p.Home.Command("serve", "--name", p.Name, "--data", p.Data, "--dns", p.DNS, "--api", p.API,
		"--overlay", p.Overlay, "--lease", "1s")
	traced := exec.Command("strace", append([]string{
		"-D", "-f", "-qq", "-P", filepath.Join(p.Data, file),
		"-e", "signal=none", "-e", "trace=read", "-e", "inject=read:error=EIO",
	}, serve.Args...)...)
	traced.Env = serve.Env
	p.Process = lab.Spawn(t, p.Name, traced)
	p.Await("listening")
}

func TestUnreadableJournalDoesNotStopDNS(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t, briefLease...)
	stopAndStart(root) // the first commit after this goes to the tables, and begins the journal
	home.Run("set", damagedName, "TXT", "in-the-tables")
	home.Run("set", damagedName, "TXT", "in-the-journal")
	root.Kill()
	launchWithBadSectors(t, root, "loko.journal")
	wantText(t, root.Status().Damage, "loko.journal: input/output error")
	must(t, answersText(root, "in-the-tables", true))
}

func TestMemberWithAnUnreadableVoteUsesTheLogsCopy(t *testing.T) {
	t.Parallel()
	g := newRootGroup(t, "", "")
	member := g.members[1]
	member.Stop()
	launchWithBadSectors(t, member, filepath.Join("raft", "vote"))
	g.set(member, "needs both members")
}
