package store

import (
	"bytes"
	"compress/gzip"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	bolt "go.etcd.io/bbolt"
)

func TestTheFolderIsPrivateAndLocked(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new", "data")
	s := open(t, dir)
	for _, path := range []string{dir, filepath.Join(dir, fileName)} {
		info, err := os.Stat(path)
		must(t, err)
		if runtime.GOOS != "windows" && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has mode %v", path, info.Mode())
		}
	}
	_, err := Open(dir)
	wantError(t, err, ErrInUse)
	reopen(t, s, dir)
	wantError(t, s.SetMeta("key", nil), fs.ErrClosed)
}

func TestOtherFilesAreLeftAlone(t *testing.T) {
	for name, want := range map[string]error{"notes.txt": nil, lockName: nil, fileName: ErrDamaged} {
		dir, content := t.TempDir(), []byte("somebody's notes")
		must(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
		s, err := Open(dir)
		wantError(t, err, want)
		if err == nil {
			must(t, s.Close())
		}
		if got, err := os.ReadFile(filepath.Join(dir, name)); err != nil || !bytes.Equal(got, content) {
			t.Errorf("%s now holds %q; error %v", name, got, err)
		}
	}
}

func TestANewerFormatIsRefused(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir)
	must(t, s.db.Update(func(tx *bolt.Tx) error {
		return putFormat(checked{tx.Bucket(formatBucket)}, formatLayered+1)
	}))
	must(t, s.Close())
	_, err := Open(dir)
	wantError(t, err, ErrFormat)
}

func TestMeta(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir)
	must(t, s.SetMeta("name", []byte("old")))
	must(t, s.SetMeta("name", []byte("new")))
	must(t, s.SetMeta("empty", nil))
	s = reopen(t, s, dir)
	for key, want := range map[string][]byte{"name": []byte("new"), "empty": {}, "missing": nil} {
		if got, err := s.Meta(key); err != nil || !bytes.Equal(got, want) || (got == nil) != (want == nil) {
			t.Errorf("Meta(%q) = %#v, %v", key, got, err)
		}
	}
}

// sample returns the history of the golden store.
func sample(t *testing.T) (owners []*owner, writes []Write) {
	a, b := newOwner(t, 1), newOwner(t, 2)
	return []*owner{a, b}, []Write{a.sign(fill(150)...), b.sign(put(1, "one")), a.sign(remove(3), put(200, "")), a.sign(put(4, "four"))}
}

// golden returns a store written by the first release. It is never regenerated.
func golden(t *testing.T) []byte {
	f, err := os.Open(filepath.Join("testdata", "format-1", fileName+".gz"))
	must(t, err)
	defer f.Close()
	r, err := gzip.NewReader(f)
	must(t, err)
	content, err := io.ReadAll(r)
	must(t, err)
	return content
}

func folderWith(t *testing.T, content []byte) string {
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, fileName), content, 0o600))
	return dir
}

func TestTheGoldenFolderOpens(t *testing.T) {
	owners, writes := sample(t)
	s := open(t, folderWith(t, golden(t)))
	holds(t, s, owners...)
	for _, w := range writes {
		if got, err := s.Log(w.ID, w.State.Version(), 1); err != nil || len(got) != 1 || !bytes.Equal(got[0].Bytes(), w.Changes[0].Bytes()) {
			t.Errorf("change %d of %s is not the one signed today; error %v", w.State.Version(), w.ID, err)
		}
	}
	wantLog(t, s, owners[0], 1)
	if name, err := s.Meta("name"); err != nil || string(name) != "golden" {
		t.Errorf("the name is %q; error %v", name, err)
	}
	commit(t, s, owners[0].sign(put(5, "five")))
	holds(t, s, owners...)
}
