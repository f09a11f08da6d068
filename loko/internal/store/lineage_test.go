package store

import (
	"slices"
	"testing"

	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/keyspace"
)

// advance signs so many changes, as one write.
func (o *owner) advance(count int, value string) Write {
	var w Write
	for range count {
		next := o.sign(put(0, value))
		next.Changes = append(w.Changes, next.Changes...)
		w = next
	}
	return w
}

func (w Write) links() (links []lineage.Link) {
	for _, c := range w.Changes {
		links = append(links, lineage.LinkOf(c))
	}
	return links
}

func wantHeads(t *testing.T, s *Store, o *owner, q LineageQuery, want int) lineage.Chain {
	t.Helper()
	chain, err := s.Lineage(o.state.Head(), q)
	must(t, err)
	if len(chain) != want {
		t.Errorf("since %d, and at least %d: got %d heads, want %d", q.Since, q.AtLeast, len(chain), want)
	}
	return chain
}

var allHeads = LineageQuery{AtLeast: lineage.MaxHeads}

func TestHeadsOutlastTheLog(t *testing.T) {
	const versions = headsPerRead + 50
	dir, o := t.TempDir(), newOwner(t, 1)
	s := open(t, dir)
	commit(t, s, o.advance(versions-3, "a"))
	commit(t, s, o.advance(1, "b"))
	commit(t, s, o.advance(1, "c")) // in the journal
	unsaved := o.advance(1, "d")
	wantHeads(t, s, o, LineageQuery{Since: 1, Unsaved: unsaved.links()}, versions)
	commit(t, s, unsaved)
	s = reopen(t, s, dir)
	wantHeads(t, s, o, LineageQuery{Since: 1}, versions)
	wantHeads(t, s, o, LineageQuery{Since: versions - 4}, 5)
	wantHeads(t, s, o, LineageQuery{Since: versions - 4, AtLeast: 9}, 9)
	commit(t, s, Write{ID: o.id()})
	wantHeads(t, s, o, allHeads, 1)
}

func TestHeadsComeWithASnapshot(t *testing.T) {
	s, o := open(t, t.TempDir()), newOwner(t, 1)
	commit(t, s, o.advance(3, "a"))
	common := o.state
	commit(t, s, o.advance(9, "lost"))

	o.state = common
	skipped := o.advance(4, "kept")
	commit(t, s, o.snapshot())
	wantHeads(t, s, o, allHeads, 1) // those of the other branch are no use
	commit(t, s, Write{ID: o.id(), State: o.state, Lineage: skipped.links()})
	wantHeads(t, s, o, allHeads, 7)
	must(t, s.view(func(tb tables) error {
		if kept := tb.headsIn(o.id(), 0, 100); len(kept) != 7 {
			t.Errorf("the table holds versions %v", kept)
		}
		return nil
	}))
}

func TestOldHeadsAreDropped(t *testing.T) {
	s, o := open(t, t.TempDir()), newOwner(t, 1)
	commit(t, s, o.advance(5, "a"))
	far := keyspace.Head{Keyspace: o.id(), Version: lineage.MaxHeads + 3}
	must(t, s.update(func(tb tables) error {
		err := tb.keepHeads(far, nil)
		if kept := tb.headsIn(o.id(), 0, far.Version); !slices.Equal(kept, []uint64{4, 5}) {
			t.Errorf("the table holds versions %v", kept)
		}
		return err
	}))
}

func TestHeadsAreFoundInTheLogOfAnEarlierRelease(t *testing.T) {
	s, o := open(t, t.TempDir()), newOwner(t, 1)
	commit(t, s, o.advance(6, "a"))
	must(t, s.update(func(tb tables) error { return tb.log.Tx().DeleteBucket(lineageBucket) }))
	wantHeads(t, s, o, LineageQuery{Since: 2}, 5)
	commit(t, s, o.advance(2, "b"))
	wantHeads(t, s, o, LineageQuery{Since: 2}, 7)
}

func TestOnlyTheEndOfPrivacyHidesHeads(t *testing.T) {
	s, o := open(t, t.TempDir()), newOwner(t, 1)
	commit(t, s, o.advance(2, "a"))
	for _, step := range []struct {
		policy string
		public int
	}{{"level=local\n", 3}, {"access=private\n", 4}, {"level=fresh\n", 1}, {"level=local\n", 2}} {
		commit(t, s, o.sign(keyspace.Edit{Key: keyspace.PolicySpan().From, Value: []byte(step.policy)}))
		if got := wantHeads(t, s, o, allHeads, int(o.state.Version())).Public(); len(got) != step.public {
			t.Errorf("after %q, %d heads are public, want %d", step.policy, len(got), step.public)
		}
	}
}
