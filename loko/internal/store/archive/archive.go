// Package archive keeps every change of every keyspace for an age, under a size.
//
// Revisions go in append-only segment files beside the store, a folder for each keyspace.
// Nothing depends on them but reading history, so no fault here fails a commit: it leaves
// a gap, which [Archive.Fill] closes from the store's short log or from another proxy.
package archive

import (
	"context"
	"iter"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/prepared"
)

const (
	folderName = "history"
	// writeDelay lets changes share a write.
	writeDelay = 20 * time.Millisecond
	// maxQueued bounds the changes that wait for the disk. Those beyond it leave a gap.
	maxQueued = 64 << 20
	// largeChange is the size above which the store's short log is emptied, and so could fill no gap.
	largeChange = 1 << 20
	// syncPatience is how long the commit of such a change waits for history to reach the disk.
	syncPatience = 2 * time.Second
	maxSweep     = time.Minute
)

// Limits say how much is kept.
type Limits struct {
	Age time.Duration
	// Size is in bytes, for all keyspaces together.
	Size int64
}

// A Source yields the revisions that led to a position, newest first, as far as it has them.
type Source func(id keyspace.ID, from history.Position) iter.Seq[revision.Revision]

// An Archive is the history in one data folder. It is safe for concurrent use.
type Archive struct {
	recent Source
	wake   chan struct{}
	// syncing is set while a large change is being written.
	syncing atomic.Bool
	staged  prepared.Table[*stagedSegment]

	queueMu sync.Mutex
	queue   []commit
	queued  int

	mu    sync.Mutex
	index *index
}

// A commit is consecutive changes, and the state that the first was made to.
type commit struct {
	before  *keyspace.State
	changes []*keyspace.Change
	// staged, unless it is nil, stands in for the changes.
	staged *stagedSegment
}

// New returns the archive of a data folder, which it reads when it is first used.
// Gaps that a crash has left are filled from recent.
func New(data string, limits Limits, recent Source, log *slog.Logger) *Archive {
	return &Archive{
		recent: recent, wake: make(chan struct{}, 1),
		staged: prepared.Table[*stagedSegment]{Discard: (*stagedSegment).discard},
		index:  &index{path: filepath.Join(data, folderName), limits: limits, log: log, now: time.Now, space: diskSpace},
	}
}

// Record adds consecutive changes that were committed at a time. It waits for the disk only
// if one is large, and then not for long. A change that it has already is left as it is, and one
// of another branch replaces all from its version on.
func (a *Archive) Record(before *keyspace.State, changes []*keyspace.Change, at time.Time) {
	if len(changes) == 0 || changes[0].Head().Previous != before.History() {
		return
	}
	defer a.staged.DropThrough(before.ID(), changes[len(changes)-1].Head().Version)
	// A keyspace that is only ever loaded costs nothing. Its second change fetches the first.
	if changes[len(changes)-1].Head().Version == 1 || time.Since(at) > a.index.limits.Age {
		return
	}
	size, large := 0, false
	for _, c := range changes {
		size += c.Size()
		large = large || isLarge(before, c)
	}
	// A disk that is still at the last large change is not waited for again.
	wait := large && a.syncing.CompareAndSwap(false, true)
	a.queueMu.Lock()
	if wait || a.queued < maxQueued {
		a.queue = append(a.queue, a.commits(before, changes)...)
		a.queued += size
	}
	a.queueMu.Unlock()
	if wait {
		a.awaitSync(before.ID())
		return
	}
	select {
	case a.wake <- struct{}{}:
	default:
	}
}

// commits gives each change that is staged a commit of its own.
func (a *Archive) commits(before *keyspace.State, changes []*keyspace.Change) []commit {
	for i, c := range changes {
		if staged, ok := a.staged.Take(c.Head()); ok {
			through := []commit{{before: before, changes: changes[:i]}, {before: before, staged: staged}}
			return append(through, a.commits(staged.after, changes[i+1:])...)
		}
	}
	return []commit{{before: before, changes: changes}}
}

// awaitSync puts a keyspace's history on the disk. If that is slow, it goes on in the background.
func (a *Archive) awaitSync(id keyspace.ID) {
	done := make(chan struct{})
	go func() {
		a.with(func(x *index) { x.sync(id) })
		a.syncing.Store(false)
		close(done)
	}()
	select {
	case <-done:
	case <-time.After(syncPatience):
		a.index.log.Warn("history is slow to write; committing without waiting for it", "keyspace", id)
	}
}

// isLarge reports whether a change may empty the store's short log.
func isLarge(before *keyspace.State, c *keyspace.Change) bool {
	return c.Size() > largeChange || replacesMuch(before, c)
}

// replacesMuch reports whether a change that is small itself may have a large inverse.
func replacesMuch(before *keyspace.State, c *keyspace.Change) bool {
	if before.Tree().Size() <= largeChange {
		return false
	}
	size := 0
	for e := range c.Edits() {
		old, _, _ := before.Tree().Get(e.Key) // the state is whole
		size += len(old)
	}
	return size > largeChange
}

// Run writes what is recorded and drops what is too old, until ctx ends.
func (a *Archive) Run(ctx context.Context) {
	sweep := time.NewTicker(min(a.index.limits.Age/4, maxSweep))
	defer sweep.Stop()
	a.with((*index).trim)
	for {
		select {
		case <-a.wake:
			clock.Sleep(ctx, writeDelay)
			a.Flush()
		case <-sweep.C:
			a.with((*index).trim)
		case <-ctx.Done():
			return
		}
	}
}

// Flush writes all that is recorded.
func (a *Archive) Flush() { a.with(func(*index) {}) }

// with runs use once the index holds all that has been recorded.
func (a *Archive) with(use func(*index)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.index.load()
	a.queueMu.Lock()
	queue := a.queue
	a.queue, a.queued = nil, 0
	a.queueMu.Unlock()

	revisions := map[keyspace.ID][]revision.Revision{}
	for _, c := range queue {
		id := c.before.ID()
		revisions[id] = append(revisions[id], c.revisions()...)
		if c.staged != nil {
			a.fillGaps(id, a.index.add(id, revisions[id]))
			delete(revisions, id)
			a.fillGaps(id, a.index.adopt(c.staged))
		}
	}
	for id, list := range revisions {
		a.fillGaps(id, a.index.add(id, list))
	}
	use(a.index)
}

func (a *Archive) fillGaps(id keyspace.ID, gaps []history.Position) {
	for _, gap := range gaps {
		a.index.fill(id, gap, a.recent(id, gap))
	}
}

func (c commit) revisions() []revision.Revision {
	revisions := make([]revision.Revision, len(c.changes))
	parent := c.before.Head()
	edited := map[string]keyspace.Edit{}
	for i, change := range c.changes {
		r := revision.Revision{Change: change, Parent: parent}
		for e := range change.Edits() {
			old, ok := edited[string(e.Key)]
			if !ok {
				value, existed, _ := c.before.Tree().Get(e.Key) // the state is whole
				old = keyspace.Edit{Key: e.Key, Value: value, Delete: !existed}
			}
			r.Inverse = append(r.Inverse, old)
			if i+1 < len(c.changes) {
				edited[string(e.Key)] = e
			}
		}
		revisions[i] = r
		parent = change.Head()
	}
	return revisions
}

// Revisions is a [Source].
func (a *Archive) Revisions(id keyspace.ID, from history.Position) iter.Seq[revision.Revision] {
	return func(yield func(revision.Revision) bool) {
		for {
			frames := a.framesUpTo(id, from.Version)
			if len(frames) == 0 {
				return
			}
			for i := len(frames) - 1; i >= 0; i-- {
				r, err := frames[i].revision(from.History)
				if err != nil || !yield(r) { // the checksum was right, so it is of another branch
					return
				}
				from = history.Before(r.Change.Head())
			}
		}
	}
}

// framesUpTo returns the frames of one segment, ending with that of a version, or none.
func (a *Archive) framesUpTo(id keyspace.ID, version uint64) []frame {
	var found *segment
	var snapshot segment
	a.with(func(x *index) {
		if found = x.logs[id].covering(version); found != nil {
			snapshot = *found
		}
	})
	if found == nil {
		return nil
	}
	frames, err := snapshot.read()
	if err != nil {
		a.with(func(x *index) { x.damaged(id, found, len(frames), err) })
	}
	if wanted := version - snapshot.first + 1; wanted <= uint64(len(frames)) {
		return frames[:wanted]
	}
	return nil
}

// Gaps returns the newest position of each stretch that is missing before a head.
func (a *Archive) Gaps(head keyspace.Head) (gaps []history.Position) {
	a.with(func(x *index) { gaps = x.gaps(head) })
	return gaps
}

// Fill puts consecutive revisions, newest first, in a gap. It returns where the gap
// goes on, if it does and the limits leave room for more.
func (a *Archive) Fill(id keyspace.ID, gap history.Position, revisions iter.Seq[revision.Revision]) (
	rest history.Position, more bool,
) {
	a.with(func(x *index) { rest, more = x.fill(id, gap, revisions) })
	return rest, more
}
