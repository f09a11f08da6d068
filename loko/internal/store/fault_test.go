package store

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"

	bolt "go.etcd.io/bbolt"
)

func TestAFailedWriteChangesNothingAndMayBeRetried(t *testing.T) {
	for name, failing := range map[string]func(*bolt.Tx) error{
		"no room to grow": func(tx *bolt.Tx) error {
			tx.DB().MaxSize = int(tx.Size())
			return tx.Commit()
		},
		// Everything reaches the page cache, and bbolt can see it.
		"the last sync fails": func(tx *bolt.Tx) error { return errors.Join(tx.Commit(), syscall.EIO) },
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			s, o := open(t, dir), newOwner(t, 1)
			commit(t, s, o.sign(put(1, "kept")))
			before := *o
			w := o.sign(fill(5000)...)

			s.commit = failing
			for range 2 {
				wantError(t, s.Commit([]Write{w}), ErrWrite)
				holds(t, s, &before)
			}
			s.commit = (*bolt.Tx).Commit
			commit(t, s, w)
			holds(t, reopen(t, s, dir), o)
		})
	}
}

func TestDamageToOneKeyspaceSparesTheRestAndIsRepaired(t *testing.T) {
	owners, _ := sample(t)
	s := open(t, folderWith(t, bytes.ReplaceAll(golden(t), []byte("value 77"), []byte("value 78"))))
	all := load(t, s)
	wantError(t, all[owners[0].id()].Err, ErrDamaged)
	if all[owners[0].id()].State != nil || !owners[1].matches(all[owners[1].id()]) {
		t.Error("want no state for the damaged keyspace, and the other intact")
	}
	commit(t, s, owners[0].snapshot())
	holds(t, s, owners...)
}

// intactOrReported checks that the golden store in dir gives nothing but the
// right data or ErrDamaged, and reports whether all of it was right.
func intactOrReported(t *testing.T, dir string, owners []*owner) bool {
	t.Helper()
	intact := true
	sound := func(err error) bool {
		t.Helper()
		if err != nil {
			wantError(t, err, ErrDamaged)
			intact = false
		}
		return err == nil
	}
	s, err := Open(dir)
	if !sound(err) {
		return false
	}
	defer s.Close()
	if name, err := s.Meta("name"); sound(err) && string(name) != "golden" {
		t.Fatalf("the name is %q", name)
	}
	all := load(t, s)
	for _, o := range owners {
		if l := all[o.id()]; sound(l.Err) && !o.matches(l) {
			t.Fatalf("keyspace %s is wrong or missing", o.id())
		}
		if changes, err := s.Log(o.id(), 1, 10); sound(err) && len(changes) != int(o.state.Version()) {
			t.Fatalf("the log has %d changes", len(changes))
		}
	}
	return intact
}

func TestFlippedBitsNeverGiveWrongData(t *testing.T) {
	owners, _ := sample(t)
	content := golden(t)
	dir := folderWith(t, content)
	f, err := os.OpenFile(filepath.Join(dir, fileName), os.O_RDWR, 0)
	must(t, err)
	defer f.Close()
	random := rand.New(rand.NewPCG(3, 4))
	noticed := 0
	for range scaled(1000) {
		// A page's structure is at its start, so favour that.
		at := random.IntN(len(content)/pageSize)*pageSize + random.IntN(16<<random.IntN(9))
		_, err := f.WriteAt([]byte{content[at] ^ 1<<random.IntN(8)}, int64(at))
		must(t, err)
		if !intactOrReported(t, dir, owners) {
			noticed++
		}
		_, err = f.WriteAt(content[at:at+1], int64(at))
		must(t, err)
	}
	if noticed == 0 || !intactOrReported(t, dir, owners) {
		t.Errorf("%d flips were noticed; want some, and a sound store once they are undone", noticed)
	}
}

func TestTruncationIsNoticed(t *testing.T) {
	content := golden(t)
	for size := 0; size < len(content); size += pageSize / 2 {
		_, err := Open(folderWith(t, content[:size]))
		wantError(t, err, ErrDamaged)
	}
}

func TestTruncationWhileOpenIsAnError(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("a mapped file cannot be truncated")
	}
	owners, _ := sample(t)
	dir := folderWith(t, golden(t))
	s := open(t, dir)
	for _, size := range []int64{2 * pageSize, 0} {
		must(t, os.Truncate(filepath.Join(dir, fileName), size))
		wantError(t, s.Load(func(Loaded) {}), ErrDamaged)
		wantError(t, s.Commit([]Write{owners[0].snapshot()}), ErrDamaged)
	}
	must(t, s.Close())
}

func TestALargeKeyspaceIsStoredWholeOrNotAtAll(t *testing.T) {
	dir := t.TempDir()
	s, first, second := open(t, dir), newOwner(t, 1), newOwner(t, 1)
	commits := 0
	s.commit = func(tx *bolt.Tx) error {
		if commits++; commits > 2 { // so the staged entries cannot be purged either
			return syscall.ENOSPC
		}
		return tx.Commit()
	}
	wantError(t, s.Commit([]Write{first.sign(fill(3 * stepEntries)...)}), ErrWrite)
	s = reopen(t, s, dir)
	holds(t, s)
	commit(t, s, second.sign(fill(stepEntries+1)...))
	holds(t, reopen(t, s, dir), second)
}
