package past

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/keyspace"
)

// A mark is a whole state on the way back through a keyspace's history.
type mark struct {
	state *keyspace.State
	// private says that the way there led through a version that was private.
	private bool
}

// A rewinder takes a state back. It edits the tree only when the state is asked for,
// and then once for each key, however many revisions wrote it.
type rewinder struct {
	settled mark
	head    keyspace.Head
	private bool
	pending map[string]keyspace.Edit
	passed  int
}

func newRewinder(from mark) *rewinder {
	return &rewinder{settled: from, head: from.state.Head(), private: from.private, pending: map[string]keyspace.Edit{}}
}

func (r *rewinder) at() history.Position { return history.At(r.head) }

// Undo implements [history.Rewinder].
func (r *rewinder) Undo(v revision.Revision) {
	for _, e := range v.Inverse {
		r.pending[string(e.Key)] = e
	}
	r.head = v.Parent
	r.private = r.private || v.EndsPrivacy()
	r.passed++
}

// State implements [history.Rewinder].
func (r *rewinder) State() (state *keyspace.State, err error) {
	switch r.head.Version {
	case r.settled.state.Version():
		return r.settled.state, nil
	case 0:
		state = keyspace.Empty(r.head.Keyspace)
	default:
		state, err = r.settled.state.Rewind(r.head, slices.Collect(maps.Values(r.pending)))
	}
	if err == nil {
		r.settled = mark{state, r.private}
		clear(r.pending)
	}
	return state, err
}

const (
	// maxMarks bounds the old states that are kept for the pages that follow. They go once none has come for markLife.
	maxMarks = 4
	markLife = 30 * time.Second
	// worthMarking is how many bytes of revisions make the end of a whole walk worth keeping too.
	worthMarking = 8 << 20
)

// bookmarks keeps the states at which recent pages ended.
type bookmarks struct {
	mu     sync.Mutex
	marks  []mark // oldest first
	expiry *time.Timer
}

// nearest returns the state from which the way back to a version is shortest.
func (b *bookmarks) nearest(current *keyspace.State, version uint64, privileged bool) mark {
	b.mu.Lock()
	defer b.mu.Unlock()
	best := mark{current, current.Private()}
	for _, m := range b.marks {
		usable := m.state.ID() == current.ID() && (privileged || !m.private)
		if v := m.state.Version(); usable && version <= v && v < best.state.Version() {
			best = m
		}
	}
	return best
}

// replace keeps the state at which a page ended, in place of that from which it began.
func (b *bookmarks) replace(from, to mark) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.marks = slices.DeleteFunc(b.marks, func(m mark) bool { return m == from })
	b.marks = append(slices.Delete(b.marks, 0, max(len(b.marks)+1-maxMarks, 0)), to)
	if b.expiry == nil {
		b.expiry = time.AfterFunc(markLife, b.forget)
	}
	b.expiry.Reset(markLife)
}

func (b *bookmarks) forget() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.marks = nil
}
