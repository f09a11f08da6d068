package keyring

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/keyspace"
)

func TestAnOpenRingTakesUpImportedKeys(t *testing.T) {
	owner, dir, tree := fuzztest.Must(Ensure(t.TempDir())), t.TempDir(), keyspace.ID{1}
	issue := func(name string, number uint64) *WorkingKey {
		return fuzztest.Must(owner.Issue(Request{Tree: tree, Name: name, Number: number}))
	}
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	add := func(w *WorkingKey) { must(Import(dir, w)) }
	add(issue("a.example.", 1))
	// The folder's time must move at the next import, however coarse the clock.
	must(os.Chtimes(filepath.Join(dir, workingFolder), time.Time{}, time.Unix(2, 0)))
	ring := fuzztest.Must(Open(dir))
	expect := func(name string, want uint64) {
		t.Helper()
		a, err := ring.Authority(tree, name)
		if err != nil || a.working.Number() != want {
			t.Fatalf("%s has %v, want key %d: %v", name, a.working, want, err)
		}
	}
	if _, err := ring.Authority(tree, "b.example."); !errors.Is(err, ErrNotOwner) {
		t.Fatalf("a zone with no key: %v", err)
	}
	add(issue("a.example.", 2))
	add(issue("b.example.", 1))
	expect("a.example.", 2)
	expect("b.example.", 1)

	// A damaged file is reported, keeps its key, and holds up no other.
	must(os.WriteFile(workingPath(dir, issue("a.example.", 2)), []byte("{"), 0o600))
	copied := issue("b.example.", 10)
	must(os.WriteFile(workingPath(dir, copied), copied.encode(), 0o600))
	if ring.Refresh() == nil {
		t.Error("a damaged file is not reported")
	}
	expect("a.example.", 2)
	expect("b.example.", 10)

	must(os.RemoveAll(dir))
	must(ring.Refresh())
	expect("a.example.", 2)
}
