package presence

import (
	"bytes"
	"crypto/ed25519"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

var (
	testTree  = keyspace.ID{1}
	testProxy = keyspace.ID{2}
	testKey   = keyFrom(1)
)

func keyFrom(seed byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
}

func claimOf(id runID, sequence uint64, s standing, address string) claim {
	c := claim{Proxy: testProxy, Run: id, Sequence: sequence, Standing: s}
	c.Overlay = address
	return c
}

func TestTheLatestActiveNoticeWinsInAnyOrder(t *testing.T) {
	notices := []notice{claimOf(1, 5, active, "new:1").sign(testTree, testKey)}
	for i := range uint64(4) {
		notices = append(notices,
			claimOf(runID(10+i), i, active, "old:1").sign(testTree, testKey),
			claimOf(runID(20+i), 10+i, aside, "copy:1").sign(testTree, testKey))
	}
	random, digests := rand.New(rand.NewPCG(1, 2)), map[uint64]bool{}
	for range 200 {
		random.Shuffle(len(notices), func(i, j int) { notices[i], notices[j] = notices[j], notices[i] })
		held := table{}
		for _, n := range notices {
			held.add(n)
		}
		if n, _ := held.current(testProxy); n.Overlay != "new:1" || len(held.all()) != maxRuns {
			t.Fatalf("the proxy is at %s, among %d notices", n.Overlay, len(held.all()))
		}
		if slices.ContainsFunc(notices, held.add) {
			t.Fatal("a notice was news twice, so gossip would never end")
		}
		digests[held.digest()] = true
	}
	if len(digests) != 1 {
		t.Errorf("%d different tables", len(digests))
	}
}

// A meeting is runs of one proxy that share a table, as if gossip took no time.
type meeting struct {
	table     table
	now       time.Duration
	conflicts map[runID][]Conflict
}

func newMeeting() *meeting {
	return &meeting{table: table{}, now: time.Hour, conflicts: map[runID][]Conflict{}}
}

func noProgress() Progress { return Progress{} }

func newRun(id runID, s standing, address string) *run {
	r := &run{tree: testTree, key: testKey, progress: noProgress, draft: claimOf(id, 0, s, address)}
	r.draft.Started = int64(id)
	return r
}

// pass lets a beat go by, and the live runs say all that they have to.
func (m *meeting) pass(t *testing.T, live ...*run) {
	t.Helper()
	m.now += beat
	for range 10 {
		quiet := true
		for _, r := range live {
			n, signed, conflict := r.review(m.table, m.now)
			if signed {
				quiet = false
				m.table.add(n)
			}
			if conflict != noConflict {
				m.conflicts[r.draft.Run] = append(m.conflicts[r.draft.Run], conflict)
			}
		}
		if quiet {
			return
		}
	}
	t.Fatal("the runs sign without end")
}

func (m *meeting) want(t *testing.T, at string, copies ...string) {
	t.Helper()
	n, _ := m.table.current(testProxy)
	if got := m.table.copies(testProxy, m.now); n.Overlay != at || !slices.Equal(got, copies) {
		t.Fatalf("the proxy is at %s with copies %q, want %s and %q", n.Overlay, got, at, copies)
	}
}

func TestARunFromAnOldFolderSignsAboveADeadOne(t *testing.T) {
	m, revived := newMeeting(), newRun(2, active, "b:1")
	m.pass(t, revived)
	late := claimOf(1, 99, active, "a:1").sign(testTree, testKey)
	late.heard = m.now
	m.table.add(late)
	m.pass(t, revived)
	m.want(t, "b:1")
}

func TestTheActiveTwinStaysThoughItsClockIsAhead(t *testing.T) {
	m, original, twin := newMeeting(), newRun(2, active, "a:1"), newRun(1, starting, "b:1")
	m.pass(t, original)
	for range 2 * twinSilence / beat {
		m.pass(t, original, twin)
		m.want(t, "a:1", "a:1", "b:1")
	}
	if !slices.Equal(m.conflicts[1], []Conflict{Outranked}) || m.conflicts[2] != nil {
		t.Errorf("the conflicts are %v", m.conflicts)
	}

	restarted := newRun(3, starting, "a:1")
	m.pass(t, restarted, twin)
	if restarted.outranked(m.table, m.now) || !twin.outranked(m.table, m.now) {
		t.Error("a restart of the original has let the copy in")
	}
	for range twinSilence / beat {
		m.pass(t, twin)
	}
	m.want(t, "a:1")
	if twin.outranked(m.table, m.now) {
		t.Error("the survivor is still outranked")
	}
}

func TestANewcomerTakesNoCopiesThatHaveStoppedForLive(t *testing.T) {
	m, original := newMeeting(), newRun(1, active, "a:1")
	m.pass(t, original, newRun(2, starting, "b:1"))
	m.pass(t, original, newRun(3, starting, "b:1"))
	for range twinSilence / beat {
		m.pass(t, original)
	}
	newcomer := table{}
	for _, n := range m.table.all() {
		n.heard = m.now
		newcomer.add(n)
	}
	if copies := newcomer.copies(testProxy, m.now); copies != nil {
		t.Errorf("copies are said to run at %q", copies)
	}
}

func TestOfTwoActiveTwinsTheOlderStaysAndBothAreTold(t *testing.T) {
	m, older, younger := newMeeting(), newRun(1, active, "a:1"), newRun(2, active, "b:1")
	for range 2 * twinSilence / beat {
		m.pass(t, older, younger)
		m.want(t, "a:1", "a:1", "b:1")
	}
	if !slices.Equal(m.conflicts[1], []Conflict{Overlapped}) || !slices.Equal(m.conflicts[2], []Conflict{Outranked}) {
		t.Errorf("the conflicts are %v", m.conflicts)
	}
}

func TestTheRootWithMoreChangesStays(t *testing.T) {
	m, older, younger := newMeeting(), newRun(1, active, "a:1"), newRun(2, active, "b:1")
	m.pass(t, older)
	older.progress = func() Progress { return Progress{Directory: 1, Changes: 9} }
	younger.progress = func() Progress { return Progress{Directory: 2, Changes: 3} } // it has removed a zone
	m.pass(t, younger, older)
	m.want(t, "b:1", "b:1", "a:1")

	// A later copy has more than the winner had when they met, but not more than it has now.
	younger.progress = func() Progress { return Progress{Directory: 4} }
	third := newRun(3, starting, "c:1")
	third.progress = func() Progress { return Progress{Directory: 3} }
	m.pass(t, third, younger, older)
	m.want(t, "b:1", "b:1", "a:1", "c:1")
}

func FuzzNotice(f *testing.F) {
	honest := claimOf(1, 1, active, "a:1").sign(testTree, testKey).signed
	f.Add(honest)
	f.Add(claimOf(1, 1, active, "a\n:1").sign(testTree, keyFrom(2)).signed)
	f.Fuzz(func(t *testing.T, signed []byte) {
		n, err := parseNotice(signed)
		if err != nil {
			return
		}
		if bytes.ContainsAny([]byte(n.Overlay+n.API), "\n\x1b") {
			t.Errorf("%q would reach a terminal", n.Overlay+n.API)
		}
		if n.signedBy(testTree, testKey.Public().(ed25519.PublicKey)) != bytes.Equal(signed, honest) {
			t.Errorf("the signature of %q is misjudged", signed)
		}
	})
}
