//go:build unix

package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/examples"
)

const damagedName = "damage.example.com."

var briefLease = []string{"--lease", "1s"}

// A rootGroup is proxies that all vote, the founder first.
type rootGroup struct {
	t       *testing.T
	home    *lab.Home
	members []*lab.Proxy
}

// newRootGroup starts a member for each binary, where "" is this build.
func newRootGroup(t *testing.T, binaries ...string) *rootGroup {
	g := &rootGroup{t: t, home: lab.NewHome(t)}
	add := []string{"root", "add"}
	for i, binary := range binaries {
		p := lab.NewHome(t).NewProxy(fmt.Sprint("p", i), briefLease...)
		if i == 0 {
			p.Home.Dir = g.home.Dir
		} else {
			p.Args = append([]string{"--join", g.home.Invite(g.members[0])}, briefLease...)
			add = append(add, p.Name)
		}
		p.Home.Binary = binary
		p.Start()
		g.members = append(g.members, p)
	}
	g.home.Run("apply", lab.WriteFile(t, "example.com.zone", examples.Zone))
	g.home.Run(add...)
	return g
}

// set writes through a member, until the group takes it.
func (g *rootGroup) set(through *lab.Proxy, text string) {
	g.t.Helper()
	lab.Eventually(g.t, func() error {
		if o := g.home.Try("set", damagedName, "TXT", text, "--server", through.URL()); o.Status != 0 {
			return fmt.Errorf("set through %s: %s", through.Name, o.Stderr)
		}
		return nil
	})
}

// awaitText waits for an answer that is not marked stale.
func awaitText(t *testing.T, p *lab.Proxy, text string) {
	t.Helper()
	lab.Eventually(t, func() error { return answersText(p, text, false) })
}

func answersText(p *lab.Proxy, text string, wantStale bool) error {
	response, err := p.Query(damagedName, dns.TypeTXT)
	if err != nil {
		return err
	}
	stale := slices.ContainsFunc(response.IsEdns0().Option, func(o dns.EDNS0) bool {
		reason, ok := o.(*dns.EDNS0_EDE)
		return ok && reason.InfoCode == dns.ExtendedErrorCodeStaleAnswer
	})
	if stale != wantStale || len(response.Answer) != 1 || !strings.HasSuffix(response.Answer[0].String(), `"`+text+`"`) {
		return fmt.Errorf("%s should answer %q with stale=%v, but sent\n%v", p.Name, text, wantStale, response)
	}
	return nil
}

func awaitRepair(t *testing.T, p *lab.Proxy) {
	t.Helper()
	p.Await("fetching the root group's log again")
	awaitNoDamage(t, p)
}

func awaitNoDamage(t *testing.T, p *lab.Proxy) {
	t.Helper()
	lab.Eventually(t, func() error {
		if damage := p.Status().Damage; damage != "" {
			return fmt.Errorf("%s: %s", p.Name, damage)
		}
		return nil
	})
	wantMetric(t, p, "loko_damaged 0")
}

func raftLog(p *lab.Proxy) string { return filepath.Join(p.Data, "raft", "log.db") }

// rot changes one byte of some text, wherever a file has it.
func rot(t *testing.T, path, text string) {
	t.Helper()
	content := readFile(t, path)
	if !bytes.Contains(content, []byte(text)) {
		t.Fatalf("%s does not hold %q", path, text)
	}
	must(t, os.WriteFile(path, bytes.ReplaceAll(content, []byte(text), []byte("#"+text[1:])), 0o600))
}

// wantMetric looks for one line of a scrape.
func wantMetric(t *testing.T, p *lab.Proxy, line string) {
	t.Helper()
	response, err := http.Get(p.URL() + "/metrics")
	must(t, err)
	defer response.Body.Close()
	metrics, err := io.ReadAll(response.Body)
	must(t, err)
	wantText(t, string(metrics), "\n"+line+"\n")
}

// launchDamaged starts a proxy, which must say what is wrong and what to do.
func launchDamaged(t *testing.T, p *lab.Proxy, cause string) {
	t.Helper()
	p.Launch()
	p.Await("listening")
	p.Await("loko restore")
	response, err := http.Get(p.URL() + "/readyz")
	must(t, err)
	defer response.Body.Close()
	readyz, err := io.ReadAll(response.Body)
	must(t, err)
	if response.StatusCode != http.StatusServiceUnavailable {
		t.Errorf("/readyz gives %s", response.Status)
	}
	for _, report := range []string{p.Log(), string(readyz), p.Home.Run("status", "--server", p.URL())} {
		wantText(t, report, cause, "loko restore")
	}
	wantMetric(t, p, "loko_damaged 1")
	wantText(t, p.Home.Try("status", "--check", "--server", p.URL()).Stdout, "proxy "+p.Name+" is damaged")
}

func TestRottenLogDoesNotSpread(t *testing.T) {
	t.Parallel()
	g := newRootGroup(t, "", "", "")
	sound, rotten, behind := g.members[0], g.members[1], g.members[2]
	behind.Stop()
	g.set(sound, "only-two-have-this")
	sound.Kill()
	rotten.Kill()
	rot(t, raftLog(rotten), "only-two-have-this")

	behind.Start()
	rotten.Launch()
	lab.Eventually(t, func() error {
		if log := rotten.Log(); !strings.Contains(log, "is damaged") && !strings.Contains(log, "cannot lead") {
			return fmt.Errorf("the damage has had no effect yet:\n%s", log)
		}
		return nil
	})
	if bytes.Contains(readFile(t, raftLog(behind)), []byte("#nly-two-have-this")) {
		t.Fatal("the damaged entry has spread")
	}
	must(t, answersText(rotten, "only-two-have-this", true))

	sound.Start()
	awaitText(t, behind, "only-two-have-this")
	awaitRepair(t, rotten)
	sound.Kill() // so the repaired member's vote is needed
	g.set(rotten, "after")
	awaitText(t, behind, "after")
}

func TestShortLogIsRepaired(t *testing.T) {
	t.Parallel()
	g := newRootGroup(t, "", "", "")
	founder, short := g.members[0], g.members[1]
	g.set(founder, "before")
	short.Stop()
	must(t, os.Truncate(raftLog(short), int64(2*os.Getpagesize())))
	short.Start()
	awaitText(t, short, "before")
	awaitRepair(t, short)
	founder.Kill()
	g.set(short, "after")
}

func TestRestartDuringARepairStillReportsIt(t *testing.T) {
	t.Parallel()
	g := newRootGroup(t, "", "", "")
	member := g.members[1]
	for _, p := range g.members {
		p.Kill()
	}
	// This is the folder just after the log has been moved aside.
	aside := filepath.Join(member.Data, "raft", "damaged")
	must(t, os.Mkdir(aside, 0o700))
	must(t, os.Rename(raftLog(member), filepath.Join(aside, "log.db")))
	must(t, os.WriteFile(filepath.Join(member.Data, "raft", "catching-up"), nil, 0o600))
	launchDamaged(t, member, "has not been fetched again")

	g.members[0].Launch()
	g.members[2].Launch()
	awaitNoDamage(t, member)
}

func TestDamagedOnlyVoterServesUntilItIsRestored(t *testing.T) {
	t.Parallel()
	g := newRootGroup(t, "", "")
	voter := g.members[0]
	g.home.Run("root", "remove", "p1")
	saved := filepath.Join(t.TempDir(), "tree.bak")
	g.home.Run("backup", saved)
	g.set(voter, "after-the-backup")
	voter.Stop()
	rot(t, raftLog(voter), "after-the-backup")

	checkLog := untouched(t, raftLog(voter))
	_, files := writeZones(t, 1)
	voter.Args = slices.Concat(voter.Args, files) // that it cannot apply this must not end it
	launchDamaged(t, voter, "fails its checksum")
	must(t, answersText(voter, "after-the-backup", true))
	wantFailure(t, g.home.Try("set", damagedName, "TXT", "refused", "--server", voter.URL()), "loko restore")
	voter.Stop()
	checkLog()

	g.home.Run("restore", saved, "--data", voter.Data, "--lease", "1s")
	voter.Start()
	awaitText(t, voter, "after-the-backup")
}

func TestDamagedLoneRootServesUntilItIsRestored(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t, briefLease...)
	origins, files := writeZones(t, 1)
	lost := "lost." + origins[0]
	home.Run("apply", files[0])
	home.Run("set", lost, "TXT", "this-will-rot")
	home.Run("set", damagedName, "TXT", "sound")
	edge := home.Join(root, "edge", briefLease...)
	saved := filepath.Join(t.TempDir(), "tree.bak")
	home.Run("backup", saved)
	root.Stop()
	store := filepath.Join(root.Data, "loko.db")
	rot(t, store, "this-will-rot")

	checkStore := untouched(t, store)
	launchDamaged(t, root, "the store is damaged")
	must(t, answersText(root, "sound", true))
	if response, err := root.Query(lost, dns.TypeTXT); err != nil || response.Rcode != dns.RcodeServerFailure {
		t.Errorf("the damaged zone gives %v, %v", response, err)
	}
	wantFailure(t, home.Try("set", damagedName, "TXT", "refused", "--server", root.URL()), "loko restore")
	wantFailure(t, home.Try("apply", files[0], "--server", root.URL()), "loko restore")
	wantFailure(t, home.Try("get", lost, "TXT", "--level", "local", "--server", root.URL()), "loko restore")
	wantText(t, home.Run("get", damagedName, "TXT", "--level", "local", "--server", root.URL()), "sound")
	lab.Eventually(t, func() error { return answersText(edge, "sound", true) })
	must(t, edge.Answers(lost, dns.TypeTXT, `"this-will-rot"`))
	root.Stop()
	checkStore()

	home.Run("restore", saved, "--data", root.Data, "--lease", "1s")
	root.Start()
	home.Run("set", damagedName, "TXT", "restored")
	awaitText(t, edge, "restored")
	must(t, root.Answers(lost, dns.TypeTXT, `"this-will-rot"`))
}

func TestLoneRootServesTheVersionBeforeAGapInItsJournal(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t)
	saved := filepath.Join(t.TempDir(), "tree.bak")
	home.Run("backup", saved)
	for _, text := range []string{"first", "before-the-gap", "in-the-gap", "after-the-gap"} {
		home.Run("set", damagedName, "TXT", text)
	}
	root.Kill()
	journal := filepath.Join(root.Data, "loko.journal")
	rot(t, journal, "in-the-gap")
	checkJournal, checkStore := untouched(t, journal), untouched(t, filepath.Join(root.Data, "loko.db"))
	launchDamaged(t, root, "loko.journal has lost the entry")
	must(t, answersText(root, "before-the-gap", true))
	export := []string{"export", "example.com", "--level", "local", "--server", root.URL()}
	wantFailure(t, home.Try(export...), "which was seen before")
	wantText(t, lab.NewHome(t).Run(export...), "before-the-gap")
	root.Stop()
	checkJournal()
	checkStore()

	home.Run("restore", saved, "--data", root.Data) // which keeps what was being served
	root.Start()
	awaitText(t, root, "before-the-gap")
}

func TestCutOffEdgeServesWhatVerifiesInItsDamagedStore(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t, briefLease...)
	edge := home.Join(root, "edge", briefLease...)
	for _, text := range []string{"first", "before-the-gap", "in-the-gap", "after-the-gap"} {
		home.Run("set", damagedName, "TXT", text, "--server", root.URL())
	}
	journal := filepath.Join(edge.Data, "loko.journal")
	lab.Eventually(t, func() error {
		if !bytes.Contains(readFile(t, journal), []byte("after-the-gap")) {
			return errors.New("the edge has not stored the last change")
		}
		return nil
	})
	edge.Kill()
	root.Stop()
	rot(t, journal, "in-the-gap")

	for range 2 { // the second start has only the new store
		edge.Launch()
		edge.Await("listening")
		must(t, answersText(edge, "before-the-gap", true))
		edge.Kill()
	}
	wantText(t, string(readFile(t, journal+".damaged")), "after-the-gap")
	root.Start()
	edge.Start()
	awaitText(t, edge, "after-the-gap")
}

func TestLoneRootThatHasLostItsDirectoryCallsNothingEmpty(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t)
	root.Stop()
	must(t, os.Truncate(filepath.Join(root.Data, "loko.db"), 2*4096))
	launchDamaged(t, root, "loko.db is cut short")
	if response, err := root.Query("example.com.", dns.TypeSOA); err != nil || response.Rcode != dns.RcodeRefused {
		t.Errorf("got %v, %v", response, err)
	}
	wantFailure(t, home.Try("zone", "list", "--level", "local", "--server", root.URL()), "loko restore")
}

// A power cut can ruin every physical sector that the last write touched.
func TestTornSectorTakesNoEarlierCommit(t *testing.T) {
	t.Parallel()
	const sector = 4096
	home, root := foundExample(t)
	for _, text := range []string{"first", "second", "acknowledged"} {
		home.Run("set", damagedName, "TXT", text)
	}
	journal := filepath.Join(root.Data, "loko.journal")
	before := readFile(t, journal)
	home.Run("set", damagedName, "TXT", "torn")
	root.Kill()
	torn := readFile(t, journal)
	for at := 0; at < len(before); at += sector {
		if !bytes.Equal(torn[at:][:sector], before[at:][:sector]) {
			clear(torn[at:][:sector])
		}
	}
	must(t, os.WriteFile(journal, torn, 0o600))
	root.Start()
	must(t, root.Answers(damagedName, dns.TypeTXT, `"acknowledged"`))
}
