package blocks

import (
	"container/list"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"
)

// pageSize is what the smallest file takes on disk.
const pageSize = 4 << 10

func onDisk(size int64) int64 { return (size + pageSize - 1) / pageSize * pageSize }

// A Cache keeps the answers to reads on disk, within a bound, and drops the least recently
// used. It syncs nothing and reports no failure, since it verifies whatever it reads back.
// An answer is filed under its value, so no keyspace can reach another's.
type Cache struct {
	dir   string
	limit int64

	mu     sync.Mutex
	files  map[string]*list.Element // of *cachedFile, by name
	order  list.List                // the least recently used first
	size   int64
	closed bool
}

type cachedFile struct {
	name string
	size int64
	used time.Time
}

// OpenCache returns the cache of a data folder, cut down to a limit in bytes.
func OpenCache(data string, limit int64) *Cache {
	c := &Cache{dir: filepath.Join(data, "block-cache"), limit: limit, files: map[string]*list.Element{}}
	entries, _ := os.ReadDir(c.dir) // there is none before the first block
	var found []fs.FileInfo
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil {
			found = append(found, info)
		}
	}
	slices.SortFunc(found, func(a, b fs.FileInfo) int { return a.ModTime().Compare(b.ModTime()) })
	for _, info := range found {
		c.add(&cachedFile{info.Name(), onDisk(info.Size()), info.ModTime()})
	}
	c.makeRoom(0)
	return c
}

func cacheName(r Request) string { return strings.ReplaceAll(r.Path(), "/", "_") }

// Get returns the verified answer to a read. It drops one that is damaged.
func (c *Cache) Get(r Request) (answer []byte, ok bool) {
	name := cacheName(r)
	if !c.touch(name) {
		return nil, false
	}
	answer, err := os.ReadFile(filepath.Join(c.dir, name))
	if err == nil {
		_, err = r.Check(answer)
	}
	if err != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.remove(name)
		return nil, false
	}
	return answer, true
}

func (c *Cache) touch(name string) (found bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	element, found := c.files[name]
	if found {
		element.Value.(*cachedFile).used = time.Now()
		c.order.MoveToBack(element)
	}
	return found
}

// Put keeps the answer to a read, if it can.
func (c *Cache) Put(r Request, answer []byte) {
	file := &cachedFile{cacheName(r), onDisk(int64(len(answer))), time.Now()}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed || c.files[file.name] != nil || file.size > c.limit {
		return
	}
	c.makeRoom(file.size)
	c.add(file)
	if os.MkdirAll(c.dir, 0o700) != nil || os.WriteFile(filepath.Join(c.dir, file.name), answer, 0o600) != nil {
		c.remove(file.name)
	}
}

// Collect drops what was last used before a time, unless its value is current.
func (c *Cache) Collect(current func(Value) bool, before time.Time) {
	for _, name := range c.usedBefore(before) {
		r, err := ParseRequest(strings.ReplaceAll(name, "_", "/"), nil)
		if err != nil || !current(r.Value) {
			c.mu.Lock()
			c.remove(name)
			c.mu.Unlock()
		}
	}
}

func (c *Cache) usedBefore(t time.Time) (names []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for name, element := range c.files {
		if element.Value.(*cachedFile).used.Before(t) {
			names = append(names, name)
		}
	}
	return names
}

// Close keeps a fetch that ends late from writing to a data folder that has been given up.
func (c *Cache) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closed = true
}

func (c *Cache) add(file *cachedFile) {
	c.files[file.name] = c.order.PushBack(file)
	c.size += file.size
}

func (c *Cache) makeRoom(size int64) {
	for c.order.Len() > 0 && c.size+size > c.limit {
		c.remove(c.order.Front().Value.(*cachedFile).name)
	}
}

func (c *Cache) remove(name string) {
	if element := c.files[name]; element != nil {
		c.size -= c.order.Remove(element).(*cachedFile).size
		delete(c.files, name)
		_ = os.Remove(filepath.Join(c.dir, name)) // the next start finds it again
	}
}
