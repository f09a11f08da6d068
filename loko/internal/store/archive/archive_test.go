package archive

import (
	"iter"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/testing/pasttest"
)

// The test's heads are dated 2001.
var limits = Limits{Age: 100 * 365 * 24 * time.Hour, Size: 1 << 20}

func nothing(keyspace.ID, history.Position) iter.Seq[revision.Revision] {
	return func(func(revision.Revision) bool) {}
}

func open(data string, recent Source) *Archive {
	return New(data, limits, recent, slog.New(slog.DiscardHandler))
}

// grow records versions of about 3 KB, so that a segment holds a dozen.
func grow(a *Archive, h *pasttest.History, versions int) {
	for range versions {
		before := h.Now()
		change := h.Put("key", slices.Repeat([]byte{byte(len(h.States))}, 1200))
		a.Record(before, []*keyspace.Change{change}, time.Now())
	}
	a.Flush()
}

// reach returns the oldest version that the archive leads back to, having checked the way.
func reach(t *testing.T, a *Archive, h *pasttest.History) uint64 {
	t.Helper()
	tree, version := h.Now().Tree(), h.Now().Version()
	for r := range a.Revisions(h.Now().ID(), history.At(h.Now().Head())) {
		tree, version = fuzztest.Must(r.Undo(tree)), r.Parent.Version
	}
	return version
}

func wantReach(t *testing.T, a *Archive, h *pasttest.History, want uint64) {
	t.Helper()
	if got := reach(t, a, h); got != want {
		t.Errorf("history reaches version %d, want %d", got, want)
	}
}

func files(data string) []string {
	return fuzztest.Must(filepath.Glob(filepath.Join(data, folderName, "*", "*")))
}

func bytesIn(data string) (size int64) {
	for _, path := range files(data) {
		size += fuzztest.Must(os.Stat(path)).Size()
	}
	return size
}

func TestACrashIsMadeGoodFromTheShortLog(t *testing.T) {
	data, h := t.TempDir(), pasttest.New(1)
	grow(open(data, h.Source), h, 30)
	last := slices.Max(files(data))
	if err := os.Truncate(last, fuzztest.Must(os.Stat(last)).Size()-5); err != nil {
		t.Fatal(err)
	}
	h.Put("never", []byte("written"))
	a := open(data, h.Source)
	grow(a, h, 1)
	wantReach(t, a, h, 0)
	wantReach(t, open(data, nothing), h, 0)
}

func TestDamageEndsHistoryUntilItIsFilled(t *testing.T) {
	for name, damage := range map[string]func(content []byte) []byte{
		"a bit":     func(b []byte) []byte { b[len(b)/2] ^= 1; return b },
		"the start": func(b []byte) []byte { clear(b[:100]); return b },
		"the end":   func(b []byte) []byte { return append(b[:len(b)-4000], make([]byte, 4000)...) },
		"emptied":   func([]byte) []byte { return nil },
	} {
		t.Run(name, func(t *testing.T) {
			data, h := t.TempDir(), pasttest.New(1)
			grow(open(data, h.Source), h, 40)
			path := files(data)[2]
			if err := os.WriteFile(path, damage(fuzztest.Must(os.ReadFile(path))), 0o600); err != nil {
				t.Fatal(err)
			}
			a := open(data, nothing)
			grow(a, h, 1)
			if got := reach(t, a, h); got == 0 || got >= 40 {
				t.Fatalf("history reaches version %d", got)
			}
			for _, gap := range a.Gaps(h.Now().Head()) {
				a.Fill(h.Now().ID(), gap, h.Source(h.Now().ID(), gap))
			}
			wantReach(t, a, h, 0)
			wantReach(t, open(data, nothing), h, 0)
		})
	}
}

func TestAFolderThatCannotBeWrittenLeavesOnlyAGap(t *testing.T) {
	data, h := t.TempDir(), pasttest.New(1)
	obstacle := filepath.Join(data, folderName)
	if err := os.WriteFile(obstacle, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	a := open(data, h.Source)
	grow(a, h, 5)
	wantReach(t, a, h, 5)
	if err := os.Remove(obstacle); err != nil {
		t.Fatal(err)
	}
	grow(a, h, 1)
	wantReach(t, a, h, 0)
}

func TestABusyKeyspacePaysForTheSize(t *testing.T) {
	data, quiet, busy := t.TempDir(), pasttest.New(1), pasttest.New(2)
	a := open(data, nothing)
	grow(a, quiet, 5)
	grow(a, busy, 500)
	wantReach(t, a, quiet, 1)
	if size, oldest := bytesIn(data), reach(t, a, busy); size > limits.Size || size < limits.Size*3/4 || oldest > 250 {
		t.Errorf("%d bytes reach version %d", size, oldest)
	}
}

func TestHistoryGivesWayOnAFullDisk(t *testing.T) {
	data, h := t.TempDir(), pasttest.New(1)
	a := open(data, nothing)
	const disk, others = 4 << 20, 3600 << 10
	a.index.space = func(string) (free, total int64) { return disk - others - bytesIn(data), disk }
	grow(a, h, 200)
	if free, _ := a.index.space(""); free < disk/reserveShare-blockSize*20 || reach(t, a, h) > 150 {
		t.Errorf("%d bytes are free, and history reaches version %d", free, reach(t, a, h))
	}
}

func TestOnlyWhatIsTooOldGoes(t *testing.T) {
	h, now := pasttest.New(1), time.Now()
	a := open(t.TempDir(), nothing)
	a.index.now = func() time.Time { return now }
	grow(a, h, 3)
	now = now.Add(limits.Age / 2)
	grow(a, h, 3)
	for _, want := range []uint64{1, 3, 6} {
		a.with((*index).trim)
		wantReach(t, a, h, want)
		now = now.Add(limits.Age/2 + time.Second)
	}
}

func TestReplaysAreIgnoredAndBranchesReplace(t *testing.T) {
	data, h := t.TempDir(), pasttest.New(1)
	grow(open(data, h.Source), h, 30)
	a, size := open(data, nothing), bytesIn(data)
	for i, r := range h.Revisions {
		a.Record(h.States[i], []*keyspace.Change{r.Change}, time.Now())
	}
	if a.Flush(); bytesIn(data) != size {
		t.Errorf("a replay took the size from %d to %d", size, bytesIn(data))
	}
	other := h.Branch(17)
	a.Record(other.Now(), []*keyspace.Change{other.Put("other", nil)}, time.Now())
	grow(a, other, 2)
	wantReach(t, a, other, 0)
	wantReach(t, open(data, nothing), other, 0)
}

// A snapshot brings another branch without its changes, as when a member of a root group is restored.
func TestABranchThatCameAsASnapshotReplacesToo(t *testing.T) {
	for _, snapshot := range []int{22, 30, 35} {
		data, h := t.TempDir(), pasttest.New(1)
		grow(open(data, h.Source), h, 30)
		other := h.Branch(8)
		for len(other.Revisions) < snapshot {
			other.Put("other", nil)
		}
		a, id := open(data, nothing), other.Now().ID()
		grow(a, other, 1)
		for range snapshot { // one version at a time, as from a member that keeps failing
			for _, gap := range a.Gaps(other.Now().Head()) {
				a.Fill(id, gap, slices.Values(other.Revisions[gap.Version-1:gap.Version]))
			}
		}
		wantReach(t, a, other, 0)
		wantReach(t, open(data, nothing), other, 0)
	}
}

func TestAHungDiskDoesNotStopCommits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, disk := pasttest.New(1), make(chan struct{})
		a := open(t.TempDir(), h.Source)
		grow(a, h, 2)
		a.index.space = func(string) (free, total int64) { <-disk; return 0, 0 }
		a.index.limits.Size = 1 << 30
		began := time.Now()
		for range 3 {
			a.Record(h.Now(), []*keyspace.Change{h.Put("large", make([]byte, keyspace.MaxValueSize))}, time.Now())
		}
		if waited := time.Since(began); waited != syncPatience {
			t.Errorf("three large changes waited %v", waited)
		}
		close(disk)
		wantReach(t, a, h, 0)
	})
}

func FuzzSegment(f *testing.F) {
	h := pasttest.New(1)
	h.Put("a", []byte("b"))
	_, header := newSegment("", h.Revisions[0])
	f.Add(appendFrame(header, h.Revisions[0]))
	f.Fuzz(func(t *testing.T, content []byte) {
		data := t.TempDir()
		s, _ := newSegment(open(data, nothing).index.folder(h.Now().ID()), h.Revisions[0])
		if os.MkdirAll(filepath.Dir(s.path), 0o700) != nil || os.WriteFile(s.path, content, 0o600) != nil {
			t.Fatal("cannot write the segment")
		}
		for r := range open(data, nothing).Revisions(h.Now().ID(), history.At(h.Now().Head())) {
			if r.Change.Head().History() != h.Now().History() {
				t.Errorf("got version %d", r.Change.Head().Version)
			}
		}
	})
}
