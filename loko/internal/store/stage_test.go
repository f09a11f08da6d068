package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/loko-dns/loko/keyspace"
)

// bulk returns edits to so many keys. Their values are long, so that few make several steps.
func bulk(first, count int, text string) (edits []keyspace.Edit) {
	for n := range count {
		edits = append(edits, put(first+n, text+strings.Repeat(".", stepBytes/32)))
	}
	return edits
}

func removeAll(first, count int) (edits []keyspace.Edit) {
	for n := range count {
		edits = append(edits, remove(first+n))
	}
	return edits
}

func prepare(s *Store, w Write) {
	if len(w.Changes) == 0 {
		s.Prepare(w.State, nil)
	} else {
		s.Prepare(w.State, w.Changes[0])
	}
}

func tidyStep(t *testing.T, s *Store) (more bool) {
	t.Helper()
	must(t, s.background(t.Context(), func() (err error) {
		more, err = s.tidy()
		return err
	}))
	return more
}

// leftovers returns an error unless the tables have the owners' entries, no others, and no layer.
func leftovers(s *Store, owners ...*owner) error {
	want := 0
	for _, o := range owners {
		want += o.state.Tree().Len()
	}
	return s.view(func(t tables) error {
		if bucket, ok := s.garbage(t); ok || len(t.layered()) > 0 {
			return fmt.Errorf("there are layers, such as %q", bucket)
		}
		if got := t.entries.Stats().KeyN; got != want {
			return fmt.Errorf("there are %d entries, want %d", got, want)
		}
		return nil
	})
}

func formatOf(t *testing.T, s *Store) (format uint32) {
	t.Helper()
	must(t, s.view(func(t tables) (err error) {
		format, err = readFormat(t.format.bucket)
		return err
	}))
	return format
}

// largeWrites are the kinds of large write, each to a keyspace that has the keys 0 to 39, or none.
var largeWrites = map[string]struct {
	stored bool
	sign   func(*owner) Write
}{
	"a new keyspace": {false, func(o *owner) Write { return o.sign(bulk(0, 40, "new")...) }},
	"a change": {true, func(o *owner) Write {
		return o.sign(append(removeAll(0, 5), bulk(15, 35, "new")...)...)
	}},
	"a whole state": {true, func(o *owner) Write {
		o.sign(append(removeAll(0, 5), bulk(15, 35, "new")...)...)
		return o.snapshot()
	}},
	"emptying": {true, func(o *owner) Write { return o.sign(removeAll(0, 40)...) }},
}

func eachLargeWrite(t *testing.T, test func(t *testing.T, s *Store, dir string, before, after *owner, w Write)) {
	for name, kind := range largeWrites {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			s, o := open(t, dir), newOwner(t, 1)
			if kind.stored {
				commit(t, s, o.sign(bulk(0, 40, "old")...))
			}
			before := *o
			test(t, s, dir, &before, o, kind.sign(o))
		})
	}
}

// killed opens a copy of a folder that is in use.
func killed(t *testing.T, dir string) (_ *Store, copied string) {
	copied = t.TempDir()
	must(t, os.CopyFS(copied, os.DirFS(dir)))
	return open(t, copied), copied
}

func TestAKillAtAnyStepOfALargeWriteLeavesOneVersion(t *testing.T) {
	eachLargeWrite(t, func(t *testing.T, s *Store, dir string, before, after *owner, w Write) {
		want := before
		s.commit = func(tx *bolt.Tx) error {
			err := tx.Commit()
			survivor, copied := killed(t, dir)
			holds(t, survivor, want)
			survivor.chores.searchFrom = []byte{} // as Run does
			survivor = reopen(t, survivor, copied)
			holds(t, survivor, want)
			must(t, leftovers(survivor, want))
			if format := formatOf(t, survivor); format != formatPlain {
				t.Errorf("a store that was closed has format %d", format)
			}
			return errors.Join(err, survivor.Close())
		}
		prepare(s, w)
		want = after
		commit(t, s, w)
		for tidyStep(t, s) {
			holds(t, s, after)
		}
		s.commit = (*bolt.Tx).Commit
		must(t, leftovers(s, after))
	})
}

func TestAPreparedCommitWritesLittle(t *testing.T) {
	eachLargeWrite(t, func(t *testing.T, s *Store, _ string, before, after *owner, w Write) {
		prepare(s, w)
		holds(t, s, before)
		var written, touched int64
		s.commit = func(tx *bolt.Tx) error {
			err := tx.Commit()
			stats := tx.Stats()
			written += stats.GetPageAlloc()
			touched += stats.GetNodeCount()
			return err
		}
		commit(t, s, w)
		// Emptying is a small change, and is logged with all of its old values.
		if touched > 12 || written > stepBytes/4 && after.state.Tree().Len() > 0 {
			t.Errorf("the commit changed %d pages and wrote %d bytes", touched, written)
		}
		holds(t, s, after)
	})
}

func TestAFullDiskAtAnyStepOfALargeWriteLosesNothing(t *testing.T) {
	eachLargeWrite(t, func(t *testing.T, _ *Store, dir string, before, after *owner, w Write) {
		for room, done := 0, false; !done; room++ {
			s, copied := killed(t, dir)
			left := room
			s.commit = func(tx *bolt.Tx) error {
				if left == 0 {
					return syscall.ENOSPC
				}
				left--
				return tx.Commit()
			}
			prepare(s, w)
			want := after
			if err := s.Commit([]Write{w}); err != nil {
				wantError(t, err, ErrWrite)
				want = before
			}
			s = reopen(t, s, copied)
			done = left > 0
			holds(t, s, want)
			commit(t, s, w)
			holds(t, s, after)
			must(t, s.Abandon())
		}
	})
}

func TestALayerIsSalvagedAndStopsAnEarlierRelease(t *testing.T) {
	eachLargeWrite(t, func(t *testing.T, s *Store, dir string, before, after *owner, w Write) {
		prepare(s, w)
		if format := formatOf(t, s); format != formatPlain {
			t.Errorf("the format is %d before the commit", format)
		}
		commit(t, s, w)
		if format := formatOf(t, s); (format == formatLayered) != (before.state.Version() > 0) {
			t.Errorf("the format is %d after the commit", format)
		}
		must(t, s.Abandon())
		locked, remains, err := Salvage(dir, ErrDamaged)
		must(t, err)
		defer locked.Close()
		if len(remains.Loaded) != 1 || !after.matches(remains.Loaded[0]) {
			t.Error("the keyspace was not salvaged")
		}
	})
}

func TestOtherCommitsPassBetweenTheStepsOfPrepare(t *testing.T) {
	t.Parallel()
	s, large, small := open(t, t.TempDir()), newOwner(t, 1), newOwner(t, 2)
	w, other := large.sign(bulk(0, 200, "large")...), small.sign(put(1, "small"))
	var committing sync.WaitGroup
	steps, passedAfter := 0, 0
	s.commit = func(tx *bolt.Tx) error {
		if steps == 0 {
			begun := make(chan struct{})
			committing.Go(func() {
				close(begun)
				_ = s.Commit([]Write{other}) // holds checks it
			})
			<-begun
		}
		if passedAfter == 0 && tx.Bucket(headsBucket).Get(other.ID[:]) != nil {
			passedAfter = steps
		}
		steps++
		return tx.Commit()
	}
	prepare(s, w)
	committing.Wait()
	holds(t, s, small)
	if passedAfter == steps-1 {
		t.Errorf("the small commit waited for all %d steps", passedAfter)
	}
}

func TestRunFreesWhatBelongsToNothing(t *testing.T) {
	dir := t.TempDir()
	s, kept, evicted := open(t, dir), newOwner(t, 1), newOwner(t, 2)
	prepare(s, newOwner(t, 3).sign(fill(10)...))
	must(t, s.Abandon())

	s = open(t, dir)
	commit(t, s, kept.sign(fill(10)...), evicted.sign(fill(2*stepEntries+1)...))
	rival := *kept
	prepare(s, rival.sign(put(1, "loses")))
	commit(t, s, kept.sign(put(1, "wins")), Write{ID: evicted.id()})
	holds(t, s, kept)
	if leftovers(s, kept) == nil {
		t.Fatal("the commit did all the work")
	}
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { s.Run(ctx, slog.New(slog.DiscardHandler)) })
	defer running.Wait()
	defer stop()
	eventually(t, func() error { return leftovers(s, kept) })
	holds(t, s, kept)
}

// Prepare is called in time, late, twice, in vain and not at all, while layers are half merged.
func TestRandomPreparedWritesKeepStateAndHistory(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(5, 6))
	dir := t.TempDir()
	s := open(t, dir)
	owners := []*owner{newOwner(t, 0), newOwner(t, 1)}
	for range scaled(30) {
		var writes []Write
		var preparing sync.WaitGroup
		for range 1 + random.IntN(3) {
			o := owners[random.IntN(len(owners))]
			rival := *o
			writes = append(writes, randomWrite(random, o))
			for _, w := range []Write{randomWrite(random, &rival), writes[len(writes)-1], writes[0]} {
				if w.State != nil && random.IntN(2) == 0 {
					preparing.Go(func() { prepare(s, w) })
				}
			}
		}
		if random.IntN(4) > 0 {
			preparing.Wait()
		}
		commit(t, s, writes...)
		preparing.Wait()
		for range random.IntN(3) {
			tidyStep(t, s)
		}
		holds(t, s, owners...)
		for _, o := range owners {
			wantUndoable(t, s, o.state)
		}
	}
	s = reopen(t, s, dir)
	holds(t, s, owners...)
	must(t, leftovers(s, owners...))
}

// wantUndoable checks the old values of a state's last changes.
func wantUndoable(t *testing.T, s *Store, state *keyspace.State) {
	t.Helper()
	revisions, err := s.Revisions(state.Head(), max(state.Version(), 3)-3)
	must(t, err)
	tree := state.Tree()
	for _, r := range revisions {
		tree, err = r.Undo(tree)
		must(t, err)
	}
}

func TestAnEditOutlastsTheMergeOfTheLayerBeneathIt(t *testing.T) {
	eachLargeWrite(t, func(t *testing.T, s *Store, _ string, _, o *owner, w Write) {
		prepare(s, w)
		commit(t, s, w)
		tidyStep(t, s)
		commit(t, s, o.sign(put(0, "back"), remove(16), put(39, "later"), remove(49), put(200, "")))
		must(t, s.flush())
		wantUndoable(t, s, o.state)
		for tidyStep(t, s) {
			holds(t, s, o)
		}
		must(t, leftovers(s, o))
	})
}

func eventually(t *testing.T, check func() error) {
	t.Helper()
	deadline := time.Now().Add(time.Minute)
	for check() != nil && time.Now().Before(deadline) {
		time.Sleep(time.Millisecond)
	}
	must(t, check())
}
