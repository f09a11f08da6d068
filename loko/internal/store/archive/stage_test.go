package archive

import (
	"bytes"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/testing/pasttest"
)

func openRoomy(data string) *Archive {
	return New(data, Limits{Age: limits.Age, Size: 64 << 20}, nothing, slog.New(slog.DiscardHandler))
}

// prepareLarge adds a large version to a history, and prepares it.
func prepareLarge(a *Archive, h *pasttest.History, filler byte) *keyspace.Change {
	before := h.Now()
	change := h.Put("large", bytes.Repeat([]byte{filler}, largeChange))
	a.Prepare(before, h.Now(), change)
	return change
}

func stagedFiles(data string) []string {
	return fuzztest.Must(filepath.Glob(filepath.Join(data, folderName, stagingName, "*")))
}

func TestAPreparedChangeIsShownOnlyOnceItIsRecorded(t *testing.T) {
	data, h := t.TempDir(), pasttest.New(1)
	a := openRoomy(data)
	grow(a, h, 3)
	before := h.Now()
	changes := []*keyspace.Change{h.Put("key", []byte("before")), prepareLarge(a, h, 1)}
	wantReach(t, a, h, 5)
	staged := fuzztest.Must(os.Stat(stagedFiles(data)[0]))

	a.Record(before, append(changes, h.Put("large", []byte("after"))), time.Now())
	wantReach(t, a, h, 1)
	wantReach(t, openRoomy(data), h, 1)
	moved := slices.ContainsFunc(files(data), func(path string) bool {
		return os.SameFile(staged, fuzztest.Must(os.Stat(path)))
	})
	if !moved || len(stagedFiles(data)) > 0 {
		t.Error("the change was written a second time")
	}
}

func TestAChangeThatIsPreparedInVainIsRemoved(t *testing.T) {
	data, h := t.TempDir(), pasttest.New(1)
	a := openRoomy(data)
	grow(a, h, 3)
	prepareLarge(a, h.Branch(3), 1)
	grow(a, h, 1)
	wantReach(t, a, h, 1)
	if left := stagedFiles(data); len(left) > 0 {
		t.Errorf("%v outlived a conflict", left)
	}
	prepareLarge(a, h.Branch(4), 2)
	if len(stagedFiles(data)) != 1 {
		t.Fatal("nothing was prepared")
	}
	wantReach(t, openRoomy(data), h, 1)
	if left := stagedFiles(data); len(left) > 0 {
		t.Errorf("%v outlived a restart", left)
	}
}

func TestAPreparedChangeKeepsToTheSizeOfHistory(t *testing.T) {
	data, h := t.TempDir(), pasttest.New(1)
	a := open(data, nothing)
	grow(a, h, 3)
	before := h.Now()
	change := prepareLarge(a, h, 1)
	if size := bytesIn(data); size > limits.Size {
		t.Errorf("history takes %d bytes", size)
	}
	a.Record(before, []*keyspace.Change{change}, time.Now())
	grow(a, h, 1)
	wantReach(t, a, h, 4)
}
