package store

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

func TestRevisionsLeadBackToEachSignedRoot(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	s, o := open(t, t.TempDir()), newOwner(t, 1)
	undone := 0
	for range 10 {
		var writes []Write
		for range 1 + random.IntN(4) {
			writes = append(writes, randomWrite(random, o))
		}
		commit(t, s, writes...)
		revisions, err := s.Revisions(o.state.Head(), 0)
		must(t, err)
		tree := o.state.Tree()
		for _, r := range revisions {
			tree, err = r.Undo(tree)
			must(t, err)
			undone++
		}
	}
	if undone == 0 {
		t.Error("no revision was kept")
	}
}

func TestADamagedOldValueIsNoticed(t *testing.T) {
	s, o := open(t, t.TempDir()), newOwner(t, 1)
	commit(t, s, o.sign(put(1, ""), put(2, "old")))
	commit(t, s, o.sign(remove(1), put(2, "new")))
	revisions, err := s.Revisions(o.state.Head(), 1)
	if must(t, err); len(revisions) != 1 || revisions[0].Inverse[0].Delete || string(revisions[0].Inverse[1].Value) != "old" {
		t.Fatalf("got %+v", revisions)
	}
	key := logKey(o.id(), 2)
	must(t, s.update(func(all tables) error {
		return all.log.Put(key, bytes.ReplaceAll(all.log.Get(key), []byte("old"), []byte("odd")))
	}))
	_, err = s.Revisions(o.state.Head(), 1)
	wantError(t, err, ErrDamaged)
}
