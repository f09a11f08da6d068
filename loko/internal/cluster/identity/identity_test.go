package identity

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/loko-dns/loko/keyspace"
)

func TestOnlyASyncedUpdateCounts(t *testing.T) {
	dir := t.TempDir()
	f, err := Open(dir)
	if err != nil || f.Get().Enrolled() {
		t.Fatalf("a new folder: %v", err)
	}
	if err := f.Update(func(i *Identity) { i.Tree = keyspace.ID{1} }); err != nil {
		t.Fatal(err)
	}
	again, err := Open(dir)
	if err != nil || !again.Get().Enrolled() || !again.Get().Key().Equal(f.Get().Key()) {
		t.Fatalf("the identity did not come back: %v", err)
	}
	f.path = filepath.Join(f.path, "below a file")
	if f.Update(func(i *Identity) { i.Term++ }) == nil || f.Get().Term != 0 {
		t.Error("an update that was not saved took effect")
	}
}

func TestAnUnusableFileSaysWhatToDo(t *testing.T) {
	for text, want := range map[string]string{
		`{`:                              "is damaged",
		`{"format":1,"node_key":"AAAA"}`: "is damaged",
		`{"format":2,"node_key":7}`:      "upgrade loko",
	} {
		dir := t.TempDir()
		if err := os.WriteFile(filepath.Join(dir, FileName), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Open(dir); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}
