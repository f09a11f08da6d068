package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/signer"
)

// A forkLab is a root with two zones and a backup, whose owner may go back to it.
type forkLab struct {
	t      *testing.T
	home   *lab.Home
	root   *lab.Proxy
	backup string
}

const forkZone = "$TTL 60\n@ SOA ns.example. admin 1 7200 3600 1209600 60\n@ NS ns.example.\n"

func newForkLab(t *testing.T) *forkLab {
	f := &forkLab{t: t, home: lab.NewHome(t), backup: filepath.Join(t.TempDir(), "tree.bak")}
	f.root = f.home.Found("root", "--lease", "500ms")
	f.home.Run("apply", lab.WriteFile(t, "a.example.zone", forkZone), lab.WriteFile(t, "b.example.zone", forkZone))
	return f
}

// write adds records named by a label and a number, one change for each.
func (f *forkLab) write(label string, count int) {
	f.t.Helper()
	owner := f.home.Signer(f.root)
	for i := range count {
		_, err := owner.Set(f.t.Context(), signer.Record{Name: fmt.Sprint(label, i, ".a.example"), Type: "TXT", Data: []string{label}})
		if err != nil {
			f.t.Fatal(err)
		}
	}
}

func (f *forkLab) backUp() { f.home.Run("backup", f.backup) }

// restore takes the root back to the backup, as after the loss of its disk.
func (f *forkLab) restore() {
	f.t.Helper()
	f.root.Kill()
	removeStore(f.t, f.root)
	f.home.Run("restore", f.backup, "--data", f.root.Data, "--lease", "500ms")
	if err := os.RemoveAll(filepath.Join(f.home.Dir, "pins", "heads")); err != nil {
		f.t.Fatal(err)
	}
	f.root.Start()
}

func removeStore(t *testing.T, p *lab.Proxy) {
	for _, name := range []string{"loko.db", "loko.journal"} {
		if err := os.RemoveAll(filepath.Join(p.Data, name)); err != nil {
			t.Fatal(err)
		}
	}
}

// wantCurrent waits until each proxy holds a lease, and then demands a record of it.
func (f *forkLab) wantCurrent(label string, count int, proxies ...*lab.Proxy) {
	f.t.Helper()
	for _, p := range proxies {
		lab.Eventually(f.t, func() error {
			before := p.Status()
			if !before.Leased {
				return fmt.Errorf("%s holds no lease", p.Name)
			}
			err := p.Answers(fmt.Sprint(label, count-1, ".a.example."), dns.TypeTXT, `"`+label+`"`)
			if p.Status().Counters["excerpts"] > before.Counters["excerpts"] {
				return fmt.Errorf("%s has no copy yet", p.Name)
			}
			return err
		})
	}
}

// lostRecords returns what the one branch that a proxy keeps has under a label.
func (f *forkLab) lostRecords(p *lab.Proxy, label string) int {
	f.t.Helper()
	p.Await("kept the lost branch")
	files, _ := filepath.Glob(filepath.Join(p.Data, "forks", "*"))
	if len(files) != 1 {
		f.t.Fatalf("%s keeps %q, want one branch", p.Name, files)
	}
	return strings.Count(lab.NewHome(f.t).Run("export", "--branch", files[0]), `"`+label+`"`)
}

func TestAnEdgeOnALostBranchJoinsTheRoots(t *testing.T) {
	t.Parallel()
	for name, writes := range map[string]struct{ lost, kept int }{
		"late edge": {5, 2}, "forked edge": {1, 1}, "edge behind the root": {2, 6},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newForkLab(t)
			late := f.home.Join(f.root, "late", "--fixed-parent")
			below := f.home.Join(late, "below", "--fixed-parent")
			other := f.home.Join(f.root, "other")
			f.backUp()
			other.Stop()
			f.write("lost", writes.lost)
			below.Kill()
			late.Kill()
			f.restore()
			other.Start()
			f.write("kept", writes.kept)
			late.Start()
			below.Start()

			all := []*lab.Proxy{late, below, other, f.root}
			f.wantCurrent("kept", writes.kept, all...)
			f.home.Run("set", "www.b.example", "TXT", "b")
			f.write("later", 1)
			for _, p := range all {
				for name, want := range map[string][]string{"www.b": {`"b"`}, "later0.a": {`"later"`}, "kept0.a": {`"kept"`}, "lost0.a": nil} {
					if err := p.Answers(name+".example.", dns.TypeTXT, want...); err != nil {
						t.Error(err)
					}
				}
			}
			for _, p := range []*lab.Proxy{late, below} {
				if got := f.lostRecords(p, "lost"); got != writes.lost {
					t.Errorf("%s keeps %d lost records, want %d", p.Name, got, writes.lost)
				}
				f.root.Await("proxy=" + p.Name)
			}
			for p, want := range map[*lab.Proxy]uint64{late: 1, below: 1, f.root: 1, other: 0} {
				if got := p.Status().Counters["forks"]; got != want {
					t.Errorf("%s counts %d forks, want %d", p.Name, got, want)
				}
			}
			if audit := f.home.Run("audit"); !strings.Contains(audit, "lost branch: late keeps") || !strings.Contains(audit, "0 forks") {
				t.Errorf("the audit says:\n%s", audit)
			}
		})
	}
}

func TestARestoredRootTakesALongGapFromALateEdge(t *testing.T) {
	t.Parallel()
	const gap = 300 // more than a link carries as changes
	f := newForkLab(t)
	late := f.home.Join(f.root, "late")
	f.backUp()
	f.write("late", gap)
	late.Kill()
	f.restore()
	f.home.Run("set", "www.b.example", "TXT", "b") // the hold is over
	late.Start()
	f.wantCurrent("late", gap, f.root, late)
	f.write("later", 1)
	f.wantCurrent("later", 1, late)
	for _, p := range []*lab.Proxy{f.root, late} {
		if c := p.Status().Counters; c["forks"]+c["unchecked_gaps"] > 0 {
			t.Errorf("%s counts %v", p.Name, c)
		}
	}
}

func TestAnEdgeNeverGoesBackToARetiredKey(t *testing.T) {
	t.Parallel()
	f := newForkLab(t)
	late := f.home.Join(f.root, "late")
	f.backUp()
	f.home.Run("key", "rotate", "a.example")
	f.write("lost", 1)
	late.Kill()
	f.restore()
	f.write("kept", 1)
	late.Start()
	late.Await("loko key rotate")

	// The fork costs that zone alone, which is marked stale.
	f.home.Run("set", "www.b.example", "TXT", "b")
	lab.Eventually(t, func() error {
		response, err := late.Query("www.b.example.", dns.TypeTXT)
		if err == nil && (len(response.Answer) != 1 || strings.Contains(response.String(), "Stale")) {
			err = fmt.Errorf("the other zone is not current:\n%v", response)
		}
		return err
	})
	response, err := late.Query("lost0.a.example.", dns.TypeTXT)
	if err != nil || len(response.Answer) != 1 || !strings.Contains(response.String(), "Stale") {
		t.Errorf("want the old branch, marked stale, got %v: %v", err, response)
	}

	f.home.Run("key", "rotate", "a.example")
	f.wantCurrent("kept", 1, late)
}

func TestGetChecksTheWayFromItsPin(t *testing.T) {
	t.Parallel()
	f := newForkLab(t)
	get := func(reader *lab.Home) lab.Outcome {
		return reader.Try("get", "a.example", "SOA", "--server", f.root.URL())
	}
	pinned := func() *lab.Home {
		reader := lab.NewHome(t)
		if o := get(reader); o.Status != 0 {
			t.Fatalf("%+v", o)
		}
		return reader
	}
	honest := []*lab.Home{pinned(), pinned()}
	f.backUp()
	f.write("lost", 1)
	forked := []*lab.Home{pinned(), pinned()}
	f.restore()
	f.write("kept", 1)

	written := 0
	for i, gap := range []int{6, 2000} {
		f.write(fmt.Sprint("gap", i, "-"), gap-written)
		written = gap
		if o := get(honest[i]); o.Status != 0 || o.Stderr != "" {
			t.Errorf("across an honest gap of %d: %+v", gap, o)
		}
		o := get(forked[i])
		wantFailure(t, o, "fork")
		evidence := regexp.MustCompile(`--evidence (\S+)`).FindStringSubmatch(o.Stderr)
		if evidence == nil {
			t.Fatalf("no evidence of a fork %d versions ahead: %+v", gap, o)
		}
		if o := lab.NewHome(t).Try("audit", "--evidence", evidence[1]); o.Status != 1 || !strings.Contains(o.Stderr, "the evidence holds") {
			t.Errorf("the evidence: %+v", o)
		}
	}

	// An edge that joins now has the heads too.
	edge := f.home.Join(f.root, "edge")
	wantFailure(t, forked[0].Try("get", "a.example", "SOA", "--server", edge.URL()), "--evidence")
	forked[0].Run("trust", "unpin", "--all")
	forked[0].Run("get", "a.example", "SOA", "--server", edge.URL())
}

func TestRestoreTellsBranchesApart(t *testing.T) {
	t.Parallel()
	f := newForkLab(t)
	late := f.home.Join(f.root, "late")
	f.backUp()
	f.write("lost", 5)
	late.Stop()
	f.restore()
	f.write("kept", 2)
	f.backUp()
	f.root.Stop()

	o := f.home.Try("restore", f.backup, "--data", late.Data, "--lease", "500ms")
	file := regexp.MustCompile(`--branch (\S+)`).FindStringSubmatch(o.Stderr)
	if o.Status != 0 || !strings.Contains(o.Stderr, "fork: ") || file == nil {
		t.Fatalf("%+v", o)
	}
	if kept := f.home.Run("export", "--branch", file[1]); strings.Count(kept, `"lost"`) != 5 {
		t.Errorf("the lost branch is\n%s", kept)
	}
	late.Start()
	f.wantCurrent("kept", 2, late)
}

func TestAZoneThatOnlyTheLostDirectoryHadIsNotLost(t *testing.T) {
	t.Parallel()
	f := newForkLab(t)
	late := f.home.Join(f.root, "late")
	f.backUp()
	files := []string{lab.WriteFile(t, "c.example.zone", forkZone), lab.WriteFile(t, "d.example.zone", forkZone)}
	f.home.Run("apply", files[0], files[1])
	f.home.Run("set", "x.c.example", "TXT", "only-here")
	f.home.Run("set", "x.d.example", "TXT", "only-here")
	late.Kill()
	f.restore()
	f.home.Run("apply", lab.WriteFile(t, "e.example.zone", forkZone))
	late.Start()
	late.Await("name=c.example.")
	lab.Eventually(t, func() error {
		if kept := late.Status().LostBranches; len(kept) != 3 {
			return fmt.Errorf("want the directory and both zones, got %v", kept)
		}
		return nil
	})

	wantFailure(t, f.home.Try("apply", "--yes", files[0]), "is not new after all")
	id := regexp.MustCompile(`name=d\.example\. id=(\S+)`).FindStringSubmatch(late.Log())[1]
	f.home.Run("admit", "d.example.", id)
	for _, p := range []*lab.Proxy{f.root, late} {
		for _, name := range []string{"x.c.example.", "x.d.example."} {
			if err := p.Answers(name, dns.TypeTXT, `"only-here"`); err != nil {
				t.Error(err)
			}
		}
	}
}

func TestACopyOnDemandIsNotReplacedInSilence(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		policy string
		kept   int
	}{
		"behind a parent with few heads": {"durability=root", 300},
		"committed at its host":          {"durability=local", 2},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newForkLab(t)
			f.home.Run("policy", "a.example", "replicas=demand")
			inner := f.home.Join(f.root, "inner", "--fixed-parent")
			leaf := f.home.Join(inner, "leaf", "--fixed-parent")
			f.backUp()
			f.write("lost", 3)
			f.home.Run("policy", "a.example", c.policy)
			f.wantCurrent("lost", 3, leaf)
			leaf.Kill()
			inner.Kill()
			removeStore(t, inner)
			f.restore()
			f.write("kept", c.kept)
			inner.Start()
			f.wantCurrent("kept", c.kept, inner)
			leaf.Start()
			f.wantCurrent("kept", c.kept, leaf)
			if got := f.lostRecords(leaf, "lost"); got != 3 {
				t.Errorf("the leaf keeps %d lost records", got)
			}
			f.root.Await("proxy=leaf")
		})
	}
}
