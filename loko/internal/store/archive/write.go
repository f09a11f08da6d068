package archive

import (
	"iter"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/atomicfile"
	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/keyspace"
)

const (
	// A segment goes whole, so it holds no more than this share of the size, or of the age.
	segmentShare = 32
	maxSegment   = 2 << 20
	// maxUnsynced is half of what the store's short log holds, which makes good a power cut.
	maxUnsynced = 512
)

func (x *index) segmentSize() int { return int(min(x.limits.Size/segmentShare, maxSegment)) }

// add appends a keyspace's revisions, oldest first. It returns any gaps that they follow.
func (x *index) add(id keyspace.ID, revisions []revision.Revision) (gaps []history.Position) {
	for len(revisions) > 0 {
		head := revisions[0].Change.Head()
		if x.has(id, history.At(head)) {
			revisions = revisions[1:]
			continue
		}
		x.dropFrom(id, head.Version)
		if x.lacks(id, history.Before(head)) {
			gaps = append(gaps, history.Before(head))
		}
		revisions = revisions[x.appendSome(id, revisions):]
	}
	return gaps
}

func (x *index) has(id keyspace.ID, p history.Position) bool {
	l := x.logs[id]
	s := l.covering(p.Version)
	if s == nil {
		return false
	}
	if s == l.open && p.History == l.tip {
		return true
	}
	i := p.Version - s.first
	if l.seenFirst != s.first || i >= uint64(len(l.seen)) {
		frames, _ := s.read() // what is damaged is written again
		l.seen, l.seenFirst = nil, s.first
		for _, f := range frames {
			l.seen = append(l.seen, f.history)
		}
	}
	return i < uint64(len(l.seen)) && l.seen[i] == p.History
}

// lacks reports whether a position that a kept version follows is missing. What stands
// in its place is damaged or of a lost branch, and is dropped so that the gap shows.
func (x *index) lacks(id keyspace.ID, p history.Position) bool {
	for p.Version > 0 && !x.has(id, p) {
		s := x.logs[id].covering(p.Version)
		if s == nil {
			return true
		}
		x.shorten(id, s, p.Version-s.first) // which may uncover an older file
	}
	return false
}

// dropFrom forgets a branch that another has replaced from a version on. If that version
// is only missing, what follows it stays: a root group may be applying its log again.
func (x *index) dropFrom(id keyspace.ID, version uint64) {
	l := x.logs[id]
	if l.covering(version) == nil {
		return
	}
	l.open, l.seen = nil, nil
	for _, s := range slices.Clone(l.list) {
		s.last = min(s.last, version-1)
		if s.first >= version {
			x.remove(id, s)
		}
	}
}

// appendSome writes as many revisions as belong in one segment, and returns how many, even if it fails.
func (x *index) appendSome(id keyspace.ID, revisions []revision.Revision) (count int) {
	s, b := x.appendable(id, revisions[0])
	tip := revisions[0].Change.Head().Previous
	for _, r := range revisions {
		head := r.Change.Head()
		full := int(s.size)+len(b) >= x.segmentSize()
		if count > 0 && (full || head.Previous != tip || x.logs[id].covering(head.Version) != nil) {
			break
		}
		b = appendFrame(b, r)
		tip = head.History()
		count++
	}
	unsynced := count
	if s.size > 0 {
		unsynced += x.logs[id].unsynced
	}
	sync := unsynced >= maxUnsynced || int(s.size)+len(b) >= x.segmentSize()
	fresh := s.size == 0
	if !x.write(id, s, b, count, sync) {
		return count
	}
	l := x.logs[id]
	if fresh {
		l.open, l.opened = s, x.now()
	}
	l.tip, l.unsynced = tip, unsynced
	if sync {
		l.unsynced = 0
	}
	return count
}

// appendable returns the segment that a revision goes in, and the header if that is new.
// A file from before this start is never appended to, since its end may be torn.
func (x *index) appendable(id keyspace.ID, r revision.Revision) (*segment, []byte) {
	if l := x.logs[id]; l != nil && l.open != nil {
		young := x.now().Sub(l.opened) < x.limits.Age/segmentShare
		if young && l.tip == r.Change.Head().Previous && l.open.size < int64(x.segmentSize()) {
			return l.open, nil
		}
		x.sync(id)
		l.open = nil
	}
	return newSegment(x.folder(id), r)
}

// write adds so many frames to a segment, which may be new, and reports whether it could.
func (x *index) write(id keyspace.ID, s *segment, b []byte, frames int, sync bool) bool {
	fresh, before := s.size == 0, s.room()
	grown := segment{size: s.size + int64(len(b))}
	if !x.makeRoom(grown.room()-before) || !fresh && x.logs[id].covering(s.last) != s {
		return false
	}
	var err error
	if fresh {
		err = os.MkdirAll(x.folder(id), 0o700)
	}
	if err == nil {
		err = s.write(b, sync)
	}
	if err == nil && frames > 0 {
		s.last += uint64(frames)
		s.written = x.now()
	}
	switch {
	case !fresh:
		x.count(x.logs[id], s.room()-before)
	case err == nil:
		x.insert(id, s)
	default:
		_ = os.Remove(s.path) // if it was made at all
	}
	if err != nil {
		x.warn("cannot write history; changes are still committed", "error", err)
		if l := x.logs[id]; l != nil {
			l.open = nil
		}
	} else if sync {
		x.syncFolders(id)
	}
	return err == nil
}

func (x *index) syncFolders(id keyspace.ID) {
	for _, folder := range []string{x.folder(id), x.path, filepath.Dir(x.path)} { // any may have a new entry
		_ = atomicfile.SyncDir(folder) // if this fails, so will the next write
	}
}

// sync puts a keyspace's open segment on the disk.
func (x *index) sync(id keyspace.ID) {
	if l := x.logs[id]; l != nil && l.open != nil && l.unsynced > 0 {
		l.unsynced = 0
		x.write(id, l.open, nil, 0, true)
	}
}

// fill does the work of [Archive.Fill].
func (x *index) fill(id keyspace.ID, gap history.Position, revisions iter.Seq[revision.Revision]) (
	rest history.Position, more bool,
) {
	var batch []revision.Revision // newest first
	size, start := 0, gap
	wanted := true
	for r := range revisions {
		head := r.Change.Head()
		if wanted = history.At(head) == gap && x.wants(head, size+r.Size()); !wanted {
			break
		}
		batch = append(batch, r)
		size += r.Size()
		gap = history.Before(head)
		wanted = x.lacks(id, gap)
		if size < x.segmentSize() {
			continue
		}
		if !x.writeOld(id, batch) {
			return gap, false
		}
		batch, size = nil, 0
	}
	if len(batch) > 0 && !x.writeOld(id, batch) {
		return gap, false
	}
	return gap, wanted && gap != start
}

// wants reports whether a version is missing, and worth so many bytes. One that leads to
// older history always is. Any other must be young enough, and push nothing out.
func (x *index) wants(head keyspace.Head, size int) bool {
	l := x.logs[head.Keyspace]
	if l.covering(head.Version) != nil {
		return false
	}
	if l != nil && l.list[0].first < head.Version {
		return true
	}
	return x.now().Sub(head.Time) < x.limits.Age && x.room+int64(size+x.segmentSize()) < x.allowed()
}

// writeOld makes a segment of revisions, newest first, and dates it by that one.
func (x *index) writeOld(id keyspace.ID, revisions []revision.Revision) bool {
	s, b := newSegment(x.folder(id), revisions[len(revisions)-1])
	for _, r := range slices.Backward(revisions) {
		b = appendFrame(b, r)
	}
	// Every keyspace's first version comes this way, and nothing earlier depends on it.
	onlyFirst := revisions[0].Change.Head().Version == 1
	if !x.write(id, s, b, len(revisions), !onlyFirst) {
		return false
	}
	if signed := revisions[0].Change.Head().Time; signed.Before(s.written) {
		s.written = signed
		_ = os.Chtimes(s.path, time.Time{}, signed) // or else it is kept for longer
	}
	return true
}
