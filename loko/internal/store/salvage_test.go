package store

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/loko-dns/loko/internal/testing/fuzztest"
)

// salvage also checks that the folder is locked, and that nothing is written.
func salvage(t *testing.T, dir string) Remains {
	t.Helper()
	read := func() []byte {
		tables, _ := os.ReadFile(filepath.Join(dir, fileName))
		journal, _ := os.ReadFile(filepath.Join(dir, journalName))
		return append(tables, journal...)
	}
	before := read()
	s, remains, err := Salvage(dir, ErrDamaged)
	must(t, err)
	_, err = Open(dir)
	wantError(t, err, ErrInUse)
	wantError(t, s.Commit([]Write{newOwner(t, 9).sign(put(1, "refused"))}), ErrDamaged)
	wantError(t, s.SetMeta("name", nil), ErrDamaged)
	must(t, s.Close())
	if !bytes.Equal(read(), before) {
		t.Error("the damaged files were changed")
	}
	return remains
}

func TestSalvageStopsAtAGapInTheJournal(t *testing.T) {
	_, dir, versions := journaled(t)
	remains := salvage(t, crashed(t, dir, flip(sectorSize+100)))
	if len(remains.Loaded) != 1 || !versions[0].matches(remains.Loaded[0]) {
		t.Errorf("want the version before the gap, got %+v", remains.Loaded)
	}
}

func TestSalvagePassesOverABadPage(t *testing.T) {
	owners, _ := sample(t)
	content := golden(t)
	for at := 0; at < len(content); at += pageSize {
		page := content[at:][:pageSize]
		if bytes.Contains(page, []byte("value 77")) {
			clear(page)
		}
	}
	dir := folderWith(t, content)
	_, err := Open(dir)
	wantError(t, err, ErrDamaged)
	remains := salvage(t, dir)
	if len(remains.Loaded) != 1 || !owners[1].matches(remains.Loaded[0]) || string(remains.Meta["name"]) != "golden" {
		t.Errorf("want the other keyspace and the name, got %+v", remains)
	}
}

// The target overwrites some of a store, and cuts it short.
func FuzzSalvage(f *testing.F) {
	o := newOwner(f, 1)
	dir := f.TempDir()
	s := fuzztest.Must(Open(dir))
	must(f, s.Commit([]Write{o.sign(fill(150)...)}))
	must(f, s.Close())
	sound := fuzztest.Must(os.ReadFile(filepath.Join(dir, fileName)))[:32*pageSize]
	f.Add(uint32(0), []byte{}, uint32(0))
	f.Add(uint32(0), []byte("a header that is ruined"), uint32(25*pageSize))
	f.Fuzz(func(t *testing.T, at uint32, damage []byte, cut uint32) {
		content := bytes.Clone(sound)
		copy(content[int(at%uint32(len(content))):], damage)
		content = content[:len(content)-int(cut%uint32(len(content)))]
		loaded := salvage(t, folderWith(t, content)).Loaded
		if len(loaded) == 0 && bytes.Equal(content, sound) {
			t.Fatal("nothing was salvaged from a sound store")
		}
		for _, l := range loaded {
			if !o.matches(l) {
				t.Fatalf("%s holds what nobody signed", l.ID)
			}
		}
	})
}
