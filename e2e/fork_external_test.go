//go:build external

package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

// joinReleased is [lab.Home.Join] for a proxy of the last release.
func (f *forkLab) joinReleased(parent *lab.Proxy, name string) *lab.Proxy {
	home := lab.NewHome(f.t)
	home.Binary = lab.Released(f.t)
	p := home.NewProxy(name, "--join", f.home.Invite(parent), "--fixed-parent")
	p.Start()
	return p
}

func TestAMixedTreeCrossesHonestGaps(t *testing.T) {
	t.Parallel()
	const gap = 300 // more than a link carries as changes
	f := newForkLab(t)
	old := f.joinReleased(f.root, "old")
	below := f.home.Join(old, "below", "--fixed-parent")
	reader, oldReader := lab.NewHome(t), lab.NewHome(t)
	oldReader.Binary = old.Home.Binary
	get := func(h *lab.Home, p *lab.Proxy) lab.Outcome {
		return h.Try("get", "a.example", "SOA", "--server", p.URL())
	}
	get(reader, old)
	get(oldReader, f.root)
	below.Stop()
	old.Stop()
	f.write("new", gap)
	old.Start()
	below.Start()
	f.wantCurrent("new", gap, old, below)
	below.Await("without proof")

	if o := get(reader, old); o.Status != 0 || !strings.Contains(o.Stderr, "cannot show") {
		t.Errorf("through a proxy that keeps no heads: %+v", o)
	}
	if o := get(reader, f.root); o.Status != 0 || o.Stderr != "" {
		t.Errorf("through one that does: %+v", o)
	}
	if o := get(oldReader, f.root); o.Status != 0 {
		t.Errorf("the released client: %+v", o)
	}
	f.write("short", 6) // which the released proxy's log covers
	if o := get(reader, old); o.Status != 0 || o.Stderr != "" {
		t.Errorf("across a short gap: %+v", o)
	}
}

func TestALateEdgeOfTheLastRelease(t *testing.T) {
	t.Parallel()
	for _, written := range []bool{false, true} {
		t.Run(fmt.Sprint("root has written: ", written), func(t *testing.T) {
			t.Parallel()
			f := newForkLab(t)
			old := f.joinReleased(f.root, "old")
			f.backUp()
			f.write("lost", 40) // more than a restart remembers
			old.Kill()
			f.restore()
			if !written {
				f.root.Stop() // it must know that it is restored after a restart too
				f.root.Start()
				old.Start()
				f.wantCurrent("lost", 40, f.root)
				f.root.Await("without proof")
				return
			}
			f.write("kept", 2)
			old.Start()
			if got := f.lostRecords(f.root, "lost"); got != 40 {
				t.Errorf("the root keeps %d lost records", got)
			}
			f.wantCurrent("kept", 2, f.root)
			if err := old.Answers("lost0.a.example.", dns.TypeTXT, `"lost"`); err != nil {
				t.Errorf("the manual says that it stays on its branch: %v", err)
			}
			old.Stop()
			old.Home.Binary = "" // an upgrade heals it
			old.Start()
			f.wantCurrent("kept", 2, old)
		})
	}
}

func TestAForkBelowTheLastReleaseCostsOneZone(t *testing.T) {
	t.Parallel()
	for _, lost := range []int{1, 40} { // the edge can tell the first from its log, and not the second
		t.Run(fmt.Sprint(lost, " lost"), func(t *testing.T) {
			t.Parallel()
			checkForkBelowTheLastRelease(t, lost)
		})
	}
}

func checkForkBelowTheLastRelease(t *testing.T, lost int) {
	f := newForkLab(t)
	old := f.joinReleased(f.root, "old")
	late := f.home.Join(old, "late", "--fixed-parent")
	f.backUp()
	f.write("lost", lost)
	late.Kill()
	old.Kill()
	f.restore()
	f.write("kept", 1)
	removeStore(t, old)
	old.Start()
	late.Start()
	late.Await("attached")
	f.wantCurrent("lost", lost, late)
	f.write("later", 1)
	late.Await("upgrade it")
	f.home.Run("set", "www.b.example", "TXT", "b")
	lab.Eventually(t, func() error { return late.Answers("www.b.example.", dns.TypeTXT, `"b"`) })
	if response, err := late.Query("kept0.a.example.", dns.TypeTXT); err != nil || !strings.Contains(response.String(), "Stale") {
		t.Errorf("want an answer that is marked stale, got %v: %v", err, response)
	}
	old.Stop()
	old.Home.Binary = ""
	old.Start()
	f.wantCurrent("kept", 1, late)
}

func TestRestoreKeepsWhatABackupWithoutHeadsReplaces(t *testing.T) {
	t.Parallel()
	f := newForkLab(t)
	edge := f.home.Join(f.root, "edge")
	edge.Stop()
	f.write("saved", 3)
	old := lab.NewHome(t)
	old.Binary = lab.Released(t)
	old.Run("backup", f.backup, "--server", f.root.URL())
	f.root.Stop()
	o := f.home.Try("restore", f.backup, "--data", edge.Data, "--lease", "500ms")
	wantText(t, o.Stderr, "no heads show", "--branch")
	edge.Start()
	f.wantCurrent("saved", 3, edge)
}
