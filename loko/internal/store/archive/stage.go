package archive

import (
	"context"
	"crypto/rand"
	"os"
	"path/filepath"

	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/keyspace"
)

// stagingName is the folder of segments whose changes are not committed. A start empties it.
const stagingName = "staging"

// A stagedSegment holds one large change, and is written ahead of its commit.
type stagedSegment struct {
	segment
	// file is where it waits, or "" if history has no room for it.
	file  string
	after *keyspace.State
}

func (s *stagedSegment) discard() {
	if s.file != "" {
		_ = os.Remove(s.file) // or else the next start does
	}
}

// Prepare writes ahead what [Archive.Record] would have to wait for, if the change
// from before to after is large. That call may never come, and is right without this one.
func (a *Archive) Prepare(before, after *keyspace.State, change *keyspace.Change) {
	if before.Version() == 0 || change.Head().Previous != before.History() || !isLarge(before, change) {
		return
	}
	staged := &stagedSegment{after: after}
	a.staged.Prepare(after.Head(), int64(change.Size()), staged, func(ctx context.Context) error {
		var room int64
		a.with(func(x *index) { room = x.allowed() })
		r := commit{before: before, changes: []*keyspace.Change{change}}.revisions()[0]
		s, header := newSegment(a.index.folder(before.ID()), r)
		content := appendFrame(append(make([]byte, 0, r.Size()+blockSize), header...), r)
		staged.segment = *s
		staged.last, staged.size = s.first, int64(len(content))
		if staged.room() > room || ctx.Err() != nil {
			return ctx.Err()
		}
		folder := filepath.Join(a.index.path, stagingName)
		if err := os.MkdirAll(folder, 0o700); err != nil {
			return err
		}
		staged.file = filepath.Join(folder, rand.Text())
		return (&segment{path: staged.file}).write(content, true)
	})
}

// adopt is add for a staged segment.
func (x *index) adopt(staged *stagedSegment) (gaps []history.Position) {
	defer staged.discard() // unless it has been moved
	head := staged.after.Head()
	id := head.Keyspace
	if x.has(id, history.At(head)) {
		return nil
	}
	x.dropFrom(id, head.Version)
	if x.lacks(id, history.Before(head)) {
		gaps = append(gaps, history.Before(head))
	}
	x.sync(id) // the short log is about to be emptied
	if !x.makeRoom(staged.room()) || staged.file == "" {
		return gaps
	}
	s := new(staged.segment)
	err := os.MkdirAll(x.folder(id), 0o700)
	if err == nil {
		err = os.Rename(staged.file, s.path)
	}
	if err != nil {
		x.warn("cannot write history; changes are still committed", "error", err)
		return gaps
	}
	x.syncFolders(id)
	s.written = x.now()
	x.insert(id, s)
	l := x.logs[id]
	l.open, l.opened = s, s.written
	l.tip, l.unsynced = head.History(), 0
	return gaps
}
