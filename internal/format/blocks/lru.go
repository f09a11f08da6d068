package blocks

import (
	"container/list"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"
)

// pageSize is what the smallest file takes on disk.
const pageSize = 4 << 10

func onDisk(size int64) int64 { return (size + pageSize - 1) / pageSize * pageSize }

// writePause is how long a disk that has failed a write is left alone.
const writePause = time.Minute

// An lruFolder keeps files within a bound, and drops the least recently used. It syncs nothing.
// A file's time is that of its last use, so that the order outlasts a restart.
type lruFolder struct {
	dir   string
	limit int64

	mu     sync.Mutex
	files  map[string]*list.Element // of *lruFile, by name
	order  list.List                // the least recently used first
	size   int64
	failed time.Time // when a write last did
	closed bool
}

type lruFile struct {
	name string
	size int64
	used time.Time
}

func openLRUFolder(dir string, limit int64) *lruFolder {
	l := &lruFolder{dir: dir, limit: limit, files: map[string]*list.Element{}}
	entries, _ := os.ReadDir(dir) // there is none before the first file
	var found []fs.FileInfo
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil {
			found = append(found, info)
		}
	}
	slices.SortStableFunc(found, func(a, b fs.FileInfo) int { return a.ModTime().Compare(b.ModTime()) })
	for _, info := range found {
		l.add(&lruFile{info.Name(), onDisk(info.Size()), info.ModTime()})
	}
	l.makeRoom(0)
	return l
}

func (l *lruFolder) path(name string) string { return filepath.Join(l.dir, name) }

// use reports whether a file is kept, and makes it the last to go.
func (l *lruFolder) use(name string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	element := l.files[name]
	if element == nil || l.closed {
		return false
	}
	l.touch(element)
	return true
}

func (l *lruFolder) touch(element *list.Element) {
	file := element.Value.(*lruFile)
	file.used = time.Now()
	l.order.MoveToBack(element)
	_ = os.Chtimes(l.path(file.name), time.Time{}, file.used) // at worst it goes early after a restart
}

// takes reports whether so much can be written.
func (l *lruFolder) takes(size int64) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return size <= l.limit && time.Since(l.failed) >= writePause
}

// write keeps a file, if it can.
func (l *lruFolder) write(name string, data []byte) {
	file := &lruFile{name: name, size: onDisk(int64(len(data)))}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed || l.files[name] != nil || file.size > l.limit {
		return
	}
	l.makeRoom(file.size)
	l.add(file)
	if os.MkdirAll(l.dir, 0o700) != nil || os.WriteFile(l.path(name), data, 0o600) != nil {
		l.failed = time.Now()
		l.remove(name)
		return
	}
	l.touch(l.files[name])
}

func (l *lruFolder) drop(name string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.closed {
		l.remove(name)
	}
}

// lastUses returns when each file was last used.
func (l *lruFolder) lastUses() map[string]time.Time {
	l.mu.Lock()
	defer l.mu.Unlock()
	uses := make(map[string]time.Time, len(l.files))
	for name, element := range l.files {
		uses[name] = element.Value.(*lruFile).used
	}
	return uses
}

func (l *lruFolder) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
}

func (l *lruFolder) add(file *lruFile) {
	l.files[file.name] = l.order.PushBack(file)
	l.size += file.size
}

func (l *lruFolder) makeRoom(size int64) {
	for l.order.Len() > 0 && l.size+size > l.limit {
		l.remove(l.order.Front().Value.(*lruFile).name)
	}
}

func (l *lruFolder) remove(name string) {
	if element := l.files[name]; element != nil {
		l.size -= l.order.Remove(element).(*lruFile).size
		delete(l.files, name)
		_ = os.Remove(l.path(name)) // the next start finds it again
	}
}
