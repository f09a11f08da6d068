package blocks

import (
	"fmt"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/loko-dns/loko/keyspace"
)

// A Cache keeps the answers to reads on disk, within a bound. It reports no failure, since it
// verifies whatever it reads back, and drops what is damaged.
//
// Like a [Folder], it has a tree for each value, and each block once for each keyspace. A block is
// reached only through the tree of a value that lists it, so no keyspace can reach another's.
type Cache struct{ files *lruFolder }

// OpenCache returns the cache of a data folder, cut down to a limit in bytes.
func OpenCache(data string, limit int64) *Cache {
	return &Cache{openLRUFolder(filepath.Join(data, "block-cache"), limit)}
}

func blockName(id keyspace.ID, hash tlog.Hash) string { return fmt.Sprintf("%x.%s", hash[:], id) }

// Takes reports whether the cache can keep a value's list together with a block.
func (c *Cache) Takes(v Value) bool { return c.files.takes(onDisk(treeSize(v)) + keyspace.BlockSize) }

// Size returns the bytes that the cache takes on disk.
func (c *Cache) Size() int64 {
	c.files.mu.Lock()
	defer c.files.mu.Unlock()
	return c.files.size
}

// HasList reports whether a value's list is cached, without which none of its blocks is found or kept.
func (c *Cache) HasList(v Value) bool { return c.files.use(v.String()) }

// Get returns the verified answer to a read.
func (c *Cache) Get(r Request) (answer []byte, ok bool) {
	if r.Op == GetList {
		if !c.HasList(r.Value) {
			return nil, false
		}
		return c.list(r.Value)
	}
	name, proof, ok := c.locate(r)
	if !ok || !c.files.use(name) {
		return nil, false
	}
	c.files.use(r.Value.String()) // so that a list outlasts its blocks
	answer, err := os.ReadFile(c.files.path(name))
	if err == nil {
		answer = append(answer, proof...)
		_, err = r.Check(answer)
	}
	if err != nil {
		c.files.drop(name)
		return nil, false
	}
	return answer, true
}

func (c *Cache) list(v Value) (List, bool) {
	tree, _ := os.ReadFile(c.files.path(v.String())) // none fails the check
	list, err := listOf(v, tree)
	if err != nil {
		c.files.drop(v.String())
	}
	return list, err == nil
}

// locate returns the name of a block's file, and its audit path.
func (c *Cache) locate(r Request) (name string, proof []byte, ok bool) {
	if !c.HasList(r.Value) {
		return "", nil, false
	}
	var hash tlog.Hash
	tree, err := os.Open(c.files.path(r.Value.String()))
	if err == nil {
		defer tree.Close()
		hash, proof, err = nodes{tree}.prove(r.Value, r.Index)
	}
	if err != nil {
		c.files.drop(r.Value.String())
		return "", nil, false
	}
	return blockName(r.Value.Keyspace, hash), proof, true
}

// Put keeps the verified answer to a read, if it can.
func (c *Cache) Put(r Request, answer []byte) {
	if r.Op == GetList {
		c.files.write(r.Value.String(), List(answer).tree())
	} else if name, _, ok := c.locate(r); ok {
		c.files.write(name, answer[:r.Value.BlockSize(r.Index)])
		c.files.use(r.Value.String())
	}
}

// Collect drops what was last used before a time, unless it belongs to a current value.
func (c *Cache) Collect(current func(Value) bool, before time.Time) {
	unwanted := map[string]bool{}
	var wanted []Value
	for name, used := range c.files.lastUses() {
		if v, err := ParseValue(name); err == nil && current(v) {
			wanted = append(wanted, v)
		} else if used.Before(before) {
			unwanted[name] = true
		}
	}
	if len(unwanted) == 0 {
		return
	}
	for _, v := range wanted {
		list, _ := c.list(v) // a damaged one names no blocks
		for i := range list.count() {
			delete(unwanted, blockName(v.Keyspace, list.at(i)))
		}
	}
	for name := range unwanted {
		c.files.drop(name)
	}
}

// Close keeps a fetch that ends late from touching a data folder that has been given up.
func (c *Cache) Close() { c.files.close() }
