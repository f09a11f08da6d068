package archive

import (
	"cmp"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/keyspace"
)

const (
	// History gives way when less than a twentieth of the disk, and less than maxReserve, is free.
	reserveShare = 20
	maxReserve   = 256 << 20
	// warnPause keeps a fault that lasts from filling the log.
	warnPause = time.Hour
)

// An index knows the segments of every keyspace, and keeps them within the limits.
type index struct {
	path   string
	limits Limits
	log    *slog.Logger
	now    func() time.Time
	// space returns the bytes that are free and in all, or zeros if they are unknown.
	space func(path string) (free, total int64)

	logs   map[keyspace.ID]*segments // nil until it is loaded
	room   int64                     // that all segments take
	warned map[string]time.Time
}

// segments are those of one keyspace.
type segments struct {
	list []*segment // in order of first version
	room int64

	// open is the segment that this process appends to, and tip the history of its last version.
	open     *segment
	opened   time.Time
	tip      keyspace.Hash
	unsynced int

	// seen has the histories in one segment, for a root group that applies its log again.
	seen      []keyspace.Hash
	seenFirst uint64
}

// covering returns the segment that holds a version. Of two, that which starts later is newer.
func (l *segments) covering(version uint64) *segment {
	if l == nil {
		return nil
	}
	i, exact := slices.BinarySearchFunc(l.list, version, byFirst)
	if exact {
		return l.list[i]
	}
	if i > 0 && version <= l.list[i-1].last {
		return l.list[i-1]
	}
	return nil
}

func byFirst(s *segment, version uint64) int { return cmp.Compare(s.first, version) }

func (x *index) folder(id keyspace.ID) string { return filepath.Join(x.path, id.String()) }

func (x *index) load() {
	if x.logs != nil {
		return
	}
	x.logs, x.warned = map[keyspace.ID]*segments{}, map[string]time.Time{}
	_ = os.RemoveAll(filepath.Join(x.path, stagingName)) // nothing reads what stays
	for _, folder := range x.list(x.path) {
		id, err := keyspace.ParseID(folder.Name())
		if err != nil {
			continue
		}
		for _, file := range x.list(x.folder(id)) {
			if filepath.Ext(file.Name()) == extension {
				x.loadSegment(id, filepath.Join(x.folder(id), file.Name()))
			}
		}
	}
}

func (x *index) list(folder string) []os.DirEntry {
	entries, err := os.ReadDir(folder)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		x.warn("cannot read history", "error", err)
	}
	return entries
}

func (x *index) loadSegment(id keyspace.ID, path string) {
	s, err := describe(path)
	if err == nil {
		x.insert(id, s)
		return
	}
	x.warn("a file of history cannot be read", "file", path, "error", err)
	if errors.Is(err, errDamaged) {
		_ = os.Remove(path) // nothing in it can be used
	}
}

func (x *index) segmentsOf(id keyspace.ID) *segments {
	if x.logs[id] == nil {
		x.logs[id] = &segments{}
	}
	return x.logs[id]
}

func (x *index) insert(id keyspace.ID, s *segment) {
	l := x.segmentsOf(id)
	i, _ := slices.BinarySearchFunc(l.list, s.first, byFirst)
	l.list = slices.Insert(l.list, i, s)
	x.count(l, s.room())
}

func (x *index) count(l *segments, room int64) {
	l.room += room
	x.room += room
}

func (x *index) remove(id keyspace.ID, s *segment) {
	l := x.logs[id]
	if err := os.Remove(s.path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		x.warn("cannot remove old history", "error", err)
	}
	l.list = slices.DeleteFunc(l.list, func(other *segment) bool { return other == s })
	l.seen = nil
	x.count(l, -s.room())
	if l.open == s {
		l.open = nil
	}
	if len(l.list) == 0 {
		delete(x.logs, id)
		_ = os.Remove(x.folder(id)) // unless somebody has put other files there
	}
}

// damaged notes that only so many frames of a segment can be read.
func (x *index) damaged(id keyspace.ID, s *segment, good int, cause error) {
	l := x.logs[id]
	if l == nil || !slices.Contains(l.list, s) { // it was dropped while it was being read
		return
	}
	x.warn("a file of history cannot be read", "file", s.path, "error", cause)
	if !errors.Is(cause, errDamaged) && !errors.Is(cause, fs.ErrNotExist) {
		return // it may pass
	}
	x.shorten(id, s, uint64(good))
}

// shorten keeps only the first so many frames of a segment.
func (x *index) shorten(id keyspace.ID, s *segment, frames uint64) {
	s.last = min(s.last, s.first+frames-1)
	if l := x.logs[id]; l.open == s {
		l.open = nil
	}
	if frames == 0 {
		x.remove(id, s)
	}
}

func (x *index) gaps(head keyspace.Head) (gaps []history.Position) {
	l := x.logs[head.Keyspace]
	if l.covering(head.Version) == nil {
		gaps = append(gaps, history.At(head))
	}
	if l == nil {
		return gaps
	}
	for _, s := range slices.Backward(l.list) {
		if s.first > 1 && s.first <= head.Version && l.covering(s.first-1) == nil {
			gaps = append(gaps, history.Position{Version: s.first - 1, History: s.previous})
		}
	}
	return gaps
}

// trim drops what is too old, and then what there is no room for.
func (x *index) trim() {
	oldest := x.now().Add(-x.limits.Age)
	for id, l := range x.logs {
		l.seen = nil
		for len(l.list) > 0 && l.list[0].written.Before(oldest) {
			x.remove(id, l.list[0])
		}
	}
	x.makeRoom(0)
}

// allowed returns the room that history may take: its size, or less on a disk that is nearly full.
func (x *index) allowed() int64 {
	free, total := x.space(filepath.Dir(x.path))
	if total == 0 {
		return x.limits.Size
	}
	return min(x.limits.Size, x.room+free-min(total/reserveShare, maxReserve))
}

// makeRoom reports whether there is room for so many more bytes. It takes from the keyspace
// with the most, so that a busy zone does not cost a quiet one its history.
func (x *index) makeRoom(size int64) bool {
	allowed := x.allowed()
	if size > 0 && size > allowed {
		x.warn("a change is larger than the room for history, which now begins after it",
			"bytes", size, "room", max(allowed, 0))
		return false
	}
	for len(x.logs) > 0 && x.room+size > allowed {
		var largest keyspace.ID
		most := int64(-1)
		for id, l := range x.logs {
			if l.room > most {
				largest, most = id, l.room
			}
		}
		cause := "its size is reached"
		if allowed < x.limits.Size {
			cause = "the disk is nearly full"
		}
		x.warn("dropping history before its age, since "+cause, "keyspace", largest, "bytes", x.room)
		x.remove(largest, x.logs[largest].list[0])
	}
	return true
}

func (x *index) warn(message string, attributes ...any) {
	if last, ok := x.warned[message]; !ok || x.now().Sub(last) > warnPause {
		x.warned[message] = x.now()
		x.log.Warn(message, attributes...)
	}
}
