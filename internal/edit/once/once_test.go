package once

import (
	"errors"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/keyspace"
)

var start = time.Unix(2e9, 0)

func header(editor string, id byte, made time.Time) edit.Header {
	return edit.Header{Editor: editor, Hash: keyspace.Hash{id}, Expires: made.Add(edit.Lifetime)}
}

func keep(tree keyspace.Tree, h edit.Header) keyspace.Tree {
	return fuzztest.Must(tree.Apply(fuzztest.Must(Keep(tree, h, edit.Verdict{Edit: h.Hash, Version: 9}))))
}

func prune(tree keyspace.Tree, now time.Time) keyspace.Tree {
	return fuzztest.Must(tree.Apply(fuzztest.Must(Prune(tree, now))))
}

func wantErr(t *testing.T, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func TestAnEditIsKnownUntilNoClockWouldTakeIt(t *testing.T) {
	early, late := header("alice", 1, start), header("alice", 2, start.Add(time.Minute))
	tree := prune(keep(keep(keyspace.Tree{}, early), late), early.Expires)
	if v, found, _ := Find(tree, early); !found || !v.Repeated || v.Version != 9 {
		t.Fatalf("before it has expired, its verdict is %+v", v)
	}
	tree = prune(tree, early.Expires.Add(time.Second))
	if _, found, _ := Find(tree, early); found {
		t.Error("an expired verdict is kept")
	}
	if _, found, _ := Find(tree, late); !found {
		t.Error("a verdict was pruned early")
	}
	wantErr(t, "a pruned edit, at a signer whose clock is behind", Check(tree, early, start), edit.ErrExpired)
	if tree = prune(tree, start.Add(time.Hour)); tree.Len() != 1 {
		t.Errorf("%d entries remain, want the pruning time alone", tree.Len())
	}
}

func TestLifetimes(t *testing.T) {
	h := header("alice", 1, start)
	wantErr(t, "in time", Check(keyspace.Tree{}, h, start), nil)
	wantErr(t, "late", Check(keyspace.Tree{}, h, h.Expires), edit.ErrExpired)
	wantErr(t, "too long", Check(keyspace.Tree{}, h, h.Expires.Add(-edit.MaxLifetime-time.Second)), edit.ErrExpired)
}

func TestWrongClocks(t *testing.T) {
	ahead, next := start.AddDate(0, 0, 40), header("alice", 2, start.Add(time.Second))
	tree := prune(keep(keyspace.Tree{}, header("alice", 1, start)), ahead)
	wantErr(t, "after one clock was ahead", Check(tree, next, start), nil)

	tree = prune(keep(tree, header("alice", 3, ahead)), ahead.Add(time.Hour))
	wantErr(t, "after both were", Check(tree, next, start), edit.ErrExpired)
	tree = fuzztest.Must(tree.Apply(fuzztest.Must(ResetClock(tree, start))))
	wantErr(t, "after a reset", Check(tree, next, start), nil)
	if edits := fuzztest.Must(ResetClock(tree, start)); len(edits) > 0 {
		t.Error("a reset moves a time that is not in the future")
	}
}

func TestAFullTableStopsOneEditor(t *testing.T) {
	tree := fuzztest.Must(keyspace.Tree{}.Apply([]keyspace.Edit{setNumber(countPrefix+"alice", MaxPerEditor-1)}))
	h := header("alice", 1, start)
	wantErr(t, "the last place", CheckRoom(tree, h), nil)
	tree = keep(tree, h)
	wantErr(t, "full", CheckRoom(tree, h), edit.ErrTooMany)
	wantErr(t, "another editor", CheckRoom(tree, header("bob", 2, start)), nil)
	wantErr(t, "after pruning", CheckRoom(prune(tree, start.Add(time.Hour)), h), nil)
}
