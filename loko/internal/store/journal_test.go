package store

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/loko-dns/loko/keyspace"
)

// journaled returns a store whose journal holds three commits, and the owner
// as of each.
func journaled(t *testing.T) (s *Store, dir string, versions []owner) {
	dir = t.TempDir()
	s, o := open(t, dir), newOwner(t, 1)
	commit(t, s, o.sign(fill(10)...))
	commit(t, s, o.sign(put(1, "starts the journal")))
	for i := range 3 {
		commit(t, s, o.sign(put(i, "journaled")))
		versions = append(versions, *o)
	}
	if got := len(s.journal.pending[o.id()]); got != 3 {
		t.Fatalf("the journal has %d changes, want 3", got)
	}
	return s, dir, versions
}

// crashed copies a folder that is in use, as a crash would leave it.
func crashed(t *testing.T, dir string, alter func(journal []byte) []byte) string {
	copied := t.TempDir()
	for _, name := range []string{fileName, journalName} {
		content, err := os.ReadFile(filepath.Join(dir, name))
		must(t, err)
		if name == journalName {
			content = alter(content)
		}
		if content != nil {
			must(t, os.WriteFile(filepath.Join(copied, name), content, 0o600))
		}
	}
	return copied
}

func flip(at int64) func([]byte) []byte {
	return func(journal []byte) []byte {
		journal[at] ^= 1
		return journal
	}
}

func TestTheJournalSurvivesACrash(t *testing.T) {
	_, dir, versions := journaled(t)
	o, dir := &versions[2], crashed(t, dir, bytes.Clone)
	s := open(t, dir)
	holds(t, s, o)
	commit(t, s, o.sign(remove(5)))
	s = open(t, crashed(t, dir, bytes.Clone))
	holds(t, s, o)
	if revisions, err := s.Revisions(o.state.Head(), 0); err != nil || len(revisions) != 6 {
		t.Errorf("the history has %d changes, want 6; error %v", len(revisions), err)
	}
}

func TestATornEntryIsDroppedAndAnEarlierOneIsDamage(t *testing.T) {
	s, dir, versions := journaled(t)
	last := s.journal.end / 3 * 2
	holds(t, open(t, crashed(t, dir, flip(last+100))), &versions[1])
	for _, alter := range []func([]byte) []byte{flip(0), flip(100), flip(last/2 + 10), func([]byte) []byte { return nil }} {
		copied := crashed(t, dir, alter)
		for range 2 { // a refusal repairs nothing
			_, err := Open(copied)
			wantError(t, err, ErrDamaged)
		}
	}
}

func TestOldEntriesDoNotComeBack(t *testing.T) {
	s, dir, versions := journaled(t)
	commit(t, s, versions[0].snapshot())
	holds(t, open(t, crashed(t, dir, bytes.Clone)), &versions[0])
}

func TestAFullJournalStartsAgain(t *testing.T) {
	s, dir, versions := journaled(t)
	o, value := &versions[2], string(make([]byte, 50_000))
	for i := range 2 * maxJournal / len(value) {
		commit(t, s, o.sign(put(i, value)))
	}
	if info, err := os.Stat(s.journal.path); err != nil || info.Size() > maxJournal {
		t.Errorf("the journal is %v; error %v", info, err)
	}
	holds(t, open(t, crashed(t, dir, bytes.Clone)), o)
}

func TestACommitThatTheJournalRefuses(t *testing.T) {
	s, dir, versions := journaled(t)
	before, o := versions[2], &versions[2]
	w := o.sign(put(7, "seven"))
	s.journal.sync = func(*os.File) error { return syscall.EIO }
	s.commit = func(tx *bolt.Tx) error { return errors.Join(tx.Commit(), syscall.EIO) }
	wantError(t, s.Commit([]Write{w}), ErrWrite)
	holds(t, s, &before)
	holds(t, open(t, crashed(t, dir, bytes.Clone)), &before)

	s.commit = (*bolt.Tx).Commit
	commit(t, s, w)
	holds(t, open(t, crashed(t, dir, bytes.Clone)), o)
}

func TestAClosedStoreNeedsNoJournal(t *testing.T) {
	s, dir, versions := journaled(t)
	must(t, s.Close())
	s = open(t, crashed(t, dir, func([]byte) []byte { return nil }))
	holds(t, s, &versions[2])
	must(t, s.view(func(all tables) error {
		format, err := readFormat(all.format.bucket)
		if format != formatPlain {
			t.Errorf("the format is %d, which the first release cannot read", format)
		}
		return err
	}))
}

func TestACommitSharesNoSectorWithAnEarlierOne(t *testing.T) {
	s, dir, versions := journaled(t)
	earlier, o := versions[2], &versions[2]
	before, err := os.ReadFile(s.journal.path)
	must(t, err)
	commit(t, s, o.sign(put(8, "torn")))
	holds(t, open(t, crashed(t, dir, func(journal []byte) []byte {
		for at := 0; at < len(before); at += 4096 {
			if !bytes.Equal(journal[at:][:4096], before[at:][:4096]) {
				clear(journal[at:][:4096])
			}
		}
		return journal
	})), &earlier)
}

// Earlier releases pack entries into slots, in a file that grows as it fills.
func TestAPackedJournalOpensAndIsNotAppendedTo(t *testing.T) {
	s, dir, versions := journaled(t)
	o := &versions[2]
	must(t, s.update(func(all tables) error { return all.format.remove(fullSizeKey) }))
	var packed []byte
	for _, c := range s.journal.pending[o.id()] {
		changes := []*keyspace.Change{c}
		packed = append(packed, s.journal.encode(changes)[:roundUp(entrySize(changes), slotSize)]...)
	}
	packed = append(packed, make([]byte, minJournal-len(packed))...)
	dir = crashed(t, dir, func([]byte) []byte { return packed })
	s = open(t, dir)
	holds(t, s, o)

	commit(t, s, o.sign(put(8, "goes to the tables")))
	after, err := os.ReadFile(s.journal.path)
	must(t, err)
	if !bytes.HasPrefix(after, packed) {
		t.Error("a commit was written beside the recovered ones")
	}
	commit(t, s, o.sign(put(9, "journaled")))
	holds(t, open(t, crashed(t, dir, bytes.Clone)), o)
}
