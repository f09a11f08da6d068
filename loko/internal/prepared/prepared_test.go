package prepared

import (
	"context"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

func head(version int) keyspace.Head { return keyspace.Head{Version: uint64(version)} }

// A recorder is a table whose values are their versions.
type recorder struct {
	Table[int]
	discarded []int
}

func newRecorder() *recorder {
	r := new(recorder)
	r.Discard = func(version int) { r.discarded = append(r.discarded, version) }
	return r
}

func (r *recorder) add(version int, size int64) {
	r.Prepare(head(version), size, version, func(context.Context) error { return nil })
}

func want(t *testing.T, got []int, values ...int) {
	t.Helper()
	if !slices.Equal(got, values) {
		t.Errorf("got %v, want %v", got, values)
	}
}

func TestTheOldestGoBeyondTheBounds(t *testing.T) {
	r := newRecorder()
	for version := range maxItems + 2 {
		r.add(version, 1)
	}
	want(t, r.discarded, 0, 1)
	r.add(100, maxBytes+1)
	r.add(101, 1)
	want(t, r.All(), 101)
}

func TestAValueExpiresUnlessItIsTaken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRecorder()
		r.add(1, 1)
		r.add(2, 1)
		if value, ok := r.Take(head(2)); !ok || value != 2 {
			t.Errorf("took %d, %v", value, ok)
		}
		time.Sleep(maxAge)
		synctest.Wait()
		want(t, r.All())
		want(t, r.discarded, 1)
	})
}

func TestWorkIsDoneOnceAndNotShownEarly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRecorder()
		go r.Prepare(head(1), 1, 1, func(context.Context) error {
			time.Sleep(time.Second)
			return nil
		})
		synctest.Wait()
		want(t, r.Ready(keyspace.ID{}))
		r.Prepare(head(1), 1, 2, func(context.Context) error { return errors.New("done twice") })
		want(t, r.Ready(keyspace.ID{}), 1)
		want(t, r.discarded)
	})
}

func TestWorkThatIsPassedEndsAndIsDiscarded(t *testing.T) {
	r := newRecorder()
	r.add(3, 1)
	r.Prepare(head(2), 1, 2, func(ctx context.Context) error {
		r.DropThrough(keyspace.ID{}, 2)
		<-ctx.Done()
		want(t, r.discarded)
		return nil
	})
	r.Prepare(head(4), 1, 4, func(context.Context) error { return errors.New("failed") })
	want(t, r.discarded, 2, 4)
	want(t, r.All(), 3)
}
