package store

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	bolt "go.etcd.io/bbolt"
)

func diskFull(*bolt.Tx) error { return syscall.ENOSPC }

func TestAClosedStoreLeavesItsJournalAlone(t *testing.T) {
	s, dir, versions := journaled(t)
	late := versions[2]
	s.commit = diskFull
	must(t, s.Close())
	_, err := s.Revisions(late.state.Head(), 0)
	wantError(t, err, fs.ErrClosed)
	wantError(t, s.Commit([]Write{late.sign(put(9, "late"))}), fs.ErrClosed)
	holds(t, open(t, dir), &versions[2])
}

func TestHistoryIsReadOnAFullDisk(t *testing.T) {
	s, dir, versions := journaled(t)
	o := &versions[2]
	s.commit = diskFull
	if revisions, err := s.Revisions(o.state.Head(), 0); err != nil || len(revisions) != 5 {
		t.Errorf("the history has %d changes, want 5; error %v", len(revisions), err)
	}
	holds(t, s, o)
	holds(t, open(t, crashed(t, dir, bytes.Clone)), o)
}

func TestAShortJournalIsDamage(t *testing.T) {
	_, dir, _ := journaled(t)
	for _, size := range []int{0, sectorSize, minJournal, maxJournal - 1} {
		_, err := Open(crashed(t, dir, func(journal []byte) []byte { return journal[:size] }))
		wantError(t, err, ErrDamaged)
	}
}

func TestAStartSyncsWhatItFinds(t *testing.T) {
	_, dir, _ := journaled(t)
	dir = crashed(t, dir, bytes.Clone)
	var synced []string
	s := &Store{commit: (*bolt.Tx).Commit, journal: journal{path: filepath.Join(dir, journalName), sync: func(f *os.File) error {
		synced = append(synced, filepath.Base(f.Name()))
		return nil
	}}}
	defer s.Close()
	must(t, s.open(dir))
	if !slices.Equal(synced, []string{fileName, journalName}) {
		t.Errorf("synced %v, want both files", synced)
	}
}

func TestABatchIsWholeWhicheverWriteFails(t *testing.T) {
	for good := range 4 { // two parts are staged, and the third write is the commit
		s, dir, versions := journaled(t)
		before, small, large := versions[2], &versions[2], newOwner(t, 2)
		writes, left := []Write{small.sign(put(8, "eight")), large.sign(fill(stepEntries + 1)...)}, good
		s.commit = func(tx *bolt.Tx) error {
			if left--; left < 0 {
				return diskFull(tx)
			}
			return tx.Commit()
		}
		want := []*owner{small, large}
		if err := s.Commit(writes); good < 3 {
			wantError(t, err, ErrWrite)
			want = []*owner{&before}
		}
		holds(t, s, want...)
		holds(t, open(t, crashed(t, dir, bytes.Clone)), want...)
	}
}
