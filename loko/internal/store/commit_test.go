package store

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/loko-dns/loko/keyspace"
)

func TestRandomWritesSurviveReopening(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	dir := t.TempDir()
	s := open(t, dir)
	owners := []*owner{newOwner(t, 0), newOwner(t, 1), newOwner(t, 2)}
	for range scaled(100) {
		var writes []Write
		for range 1 + random.IntN(4) {
			writes = append(writes, randomWrite(random, owners[random.IntN(len(owners))]))
		}
		commit(t, s, writes...)
		s = reopen(t, s, dir)
		holds(t, s, owners...)
	}
	for _, o := range owners {
		commit(t, s, Write{ID: o.id()})
	}
	must(t, s.view(func(left tables) error {
		if n := left.entries.Stats().KeyN + left.log.Stats().KeyN; n > 0 {
			t.Errorf("%d keys outlived their keyspaces", n)
		}
		return nil
	}))
}

func randomWrite(random *rand.Rand, o *owner) Write {
	var edits []keyspace.Edit
	first, deleting := random.IntN(600), random.IntN(3) == 0
	for n := range 1 + random.IntN(300) {
		if deleting {
			edits = append(edits, remove(first+n))
		} else {
			edits = append(edits, put(first+n, strings.Repeat("v", random.IntN(1<<random.IntN(14)))))
		}
	}
	switch w := o.sign(edits...); random.IntN(10) {
	case 0:
		o.state = keyspace.Empty(o.id())
		return Write{ID: o.id()}
	case 1:
		return o.snapshot()
	default:
		return w
	}
}

func TestChangesThatDoNotFollowGiveWayToTheState(t *testing.T) {
	o, fork := newOwner(t, 1), newOwner(t, 1)
	first, second, third := o.sign(put(1, "a"), put(9, "z")), o.sign(put(2, "b"), remove(9)), o.sign(put(3, "c"))
	fork.sign(put(4, "other"))
	for name, c := range map[string]struct {
		writes []Write
		oldest uint64 // in the log
	}{
		"replay":                {[]Write{first}, 1},
		"gap":                   {[]Write{third}, 3},
		"gap within a commit":   {[]Write{first, third}, 3},
		"gap within a write":    {[]Write{{ID: o.id(), State: third.State, Changes: slices.Concat(first.Changes, third.Changes)}}, 3},
		"fork":                  {[]Write{fork.sign(put(2, "b"))}, 2},
		"changes that end soon": {[]Write{{ID: o.id(), State: third.State, Changes: second.Changes}}, 4},
	} {
		t.Run(name, func(t *testing.T) {
			s := open(t, t.TempDir())
			commit(t, s, first)
			commit(t, s, c.writes...)
			want := &owner{state: c.writes[len(c.writes)-1].State}
			holds(t, s, want)
			wantLog(t, s, want, c.oldest)
		})
	}
}

func TestAWriteRepairsADamagedHead(t *testing.T) {
	s, o := open(t, t.TempDir()), newOwner(t, 1)
	commit(t, s, o.sign(fill(10)...))
	id := o.id()
	must(t, s.update(func(all tables) error { return all.heads.bucket.Put(id[:], []byte("not a head")) }))
	wantError(t, load(t, s)[id].Err, ErrDamaged)
	commit(t, s, o.sign(remove(3)))
	holds(t, s, o)
	wantLog(t, s, o, 2)
}

func TestAPartialStateIsNotStored(t *testing.T) {
	o := newOwner(t, 1)
	o.sign(fill(100)...)
	proof, err := o.state.Prove(keyspace.Key(put(1, "").Key))
	must(t, err)
	partial, err := keyspace.CheckState(o.id(), proof)
	must(t, err)
	s := open(t, t.TempDir())
	wantError(t, s.Commit([]Write{newOwner(t, 2).sign(put(1, "a")), {ID: o.id(), State: partial}}), keyspace.ErrPruned)
	holds(t, s)
}

func TestAnUpdateWritesFewPages(t *testing.T) {
	pages := func(size int) int64 {
		s, o := open(t, t.TempDir()), newOwner(t, 1)
		o.sign(fill(size)...)
		commit(t, s, o.snapshot())
		before := s.db.Stats().TxStats
		commit(t, s, o.sign(put(size/2, "changed")))
		after := s.db.Stats().TxStats
		return (after.GetPageAlloc() - before.GetPageAlloc()) / pageSize
	}
	if small, large := pages(1000), pages(scaled(100_000)); small == 0 || small > 6 || large > small+2 {
		t.Errorf("one update wrote %d pages among 1,000 entries and %d among many more", small, large)
	}
}

// wantLog checks that the log runs from version oldest to o's latest.
func wantLog(t *testing.T, s *Store, o *owner, oldest uint64) {
	t.Helper()
	changes, err := s.Log(o.id(), 0, 2*maxLogChanges)
	must(t, err)
	if want := int(o.state.Version() + 1 - oldest); len(changes) != want || want > 0 && changes[0].Head().Version != oldest {
		t.Fatalf("the log has %d changes, want versions %d to %d", len(changes), oldest, o.state.Version())
	}
	must(t, s.view(func(all tables) error {
		kept := 0
		id := o.id()
		for range scan(all.log, id[:]) {
			kept++
		}
		if kept != len(changes) {
			t.Errorf("%d changes are on disk, and %d in the log", kept, len(changes))
		}
		return nil
	}))
}

func TestTheLogIsBoundedByCount(t *testing.T) {
	s, o := open(t, t.TempDir()), newOwner(t, 1)
	var writes []Write
	for n := range maxLogChanges + 5 {
		writes = append(writes, o.sign(put(n, "v")))
	}
	commit(t, s, writes[:10]...)
	commit(t, s, writes[10:]...)
	wantLog(t, s, o, 6)
	if page, err := s.Log(o.id(), 20, 3); err != nil || len(page) != 3 || page[0].Head().Version != 20 {
		t.Errorf("got %d changes from version 20; error %v", len(page), err)
	}
	recent := load(t, s)[o.id()].Recent
	if len(recent) != maxRecent || recent[maxRecent-1].Head().History() != o.state.History() {
		t.Errorf("the %d recent changes do not end at the head", len(recent))
	}
}

func TestTheLogIsBoundedByBytes(t *testing.T) {
	s, o := open(t, t.TempDir()), newOwner(t, 1)
	weighing := func(kib int) (edits []keyspace.Edit) {
		for n := range kib {
			edits = append(edits, put(n, strings.Repeat("v", 1024)))
		}
		return edits
	}
	commit(t, s, o.sign(weighing(2000)...))
	wantLog(t, s, o, 2)
	for range 6 {
		commit(t, s, o.sign(weighing(900)...))
	}
	wantLog(t, s, o, 4)
	commit(t, s, o.sign(weighing(2000)...), o.sign(put(1, "small")))
	wantLog(t, s, o, 9)
	commit(t, s, o.snapshot())
	wantLog(t, s, o, 10)
}
