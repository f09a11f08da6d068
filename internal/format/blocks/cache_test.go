package blocks

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

// A sample is a value with a block for each letter of a word, filled with that letter.
type sample struct {
	Value
	word string
	list List
}

func newSample(id byte, word string) sample {
	s := sample{word: word}
	s.Keyspace, s.Size = keyspace.ID{id}, int64(len(word))*keyspace.BlockSize
	s.list = NewList(s.Value)
	for i := range s.Count() {
		s.list.Set(i, s.block(i))
	}
	s.Root = s.list.Root()
	return s
}

func (s sample) block(i int64) []byte { return bytes.Repeat([]byte{s.word[i]}, keyspace.BlockSize) }
func (s sample) read(i int64) Request { return Request{Op: GetBlock, Value: s.Value, Index: i} }

// put caches the list and some blocks.
func (s sample) put(c *Cache, indexes ...int64) {
	c.Put(Request{Op: GetList, Value: s.Value}, s.list)
	for _, i := range indexes {
		time.Sleep(time.Millisecond)
		c.Put(s.read(i), s.block(i))
	}
}

// want reads each block. Its word has a dash for each that is not cached.
func (s sample) want(t *testing.T, c *Cache, want string) {
	t.Helper()
	got := bytes.Repeat([]byte{'-'}, len(s.word))
	for i := range s.Count() {
		if answer, ok := c.Get(s.read(i)); ok {
			got[i] = answer[0]
			if _, err := s.read(i).Check(answer); err != nil {
				t.Error(err)
			}
		}
	}
	if string(got) != want {
		t.Errorf("of %s, the cache has %s, want %s", s.word, got, want)
	}
}

func roomFor(blocks int64) int64 { return blocks*keyspace.BlockSize + pageSize }

func TestTheLeastRecentlyReadMakesWay(t *testing.T) {
	for _, restart := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			data, s := t.TempDir(), newSample(1, "abc")
			c := OpenCache(data, roomFor(2))
			s.put(c, 0, 1)
			time.Sleep(time.Second)
			c.Get(s.read(0))
			if restart {
				c = OpenCache(data, roomFor(2))
			}
			s.put(c, 2)
			s.want(t, c, "a-c")
		})
	}
}

func TestOnlyValuesOfOneKeyspaceShareCachedBlocks(t *testing.T) {
	c := OpenCache(t.TempDir(), roomFor(9))
	newSample(1, "abc").put(c, 0, 1, 2)
	later, foreign := newSample(1, "cxab"), newSample(2, "abc")
	later.want(t, c, "----")
	later.put(c)
	later.want(t, c, "c-ab")
	foreign.put(c)
	foreign.want(t, c, "---")
}

func TestDamagedFilesAreReplaced(t *testing.T) {
	s := newSample(1, "ab")
	for name, left := range map[string]string{s.String(): "--", blockName(s.Keyspace, s.list.at(0)): "-b"} {
		c := OpenCache(t.TempDir(), roomFor(2))
		s.put(c, 0, 1)
		data, err := os.ReadFile(c.files.path(name))
		if err != nil {
			t.Fatal(err)
		}
		data[0] ^= 1
		if err := os.WriteFile(c.files.path(name), data, 0o600); err != nil {
			t.Fatal(err)
		}
		s.want(t, c, left)
		s.put(c, 0)
		s.want(t, c, "ab")
	}
}

func TestCollectionKeepsTheBlocksOfCurrentValues(t *testing.T) {
	c, old, current := OpenCache(t.TempDir(), roomFor(9)), newSample(1, "ab"), newSample(1, "ac")
	old.put(c, 0, 1)
	current.put(c, 1)
	c.Collect(func(v Value) bool { return v == current.Value }, time.Now().Add(time.Hour))
	current.want(t, c, "ac")
	old.want(t, c, "--")
	old.put(c)
	old.want(t, c, "a-")
}

func TestACacheThatCannotWriteTakesNothingForAWhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		data, s := t.TempDir(), newSample(1, "ab")
		if err := os.WriteFile(filepath.Join(data, "block-cache"), nil, 0o600); err != nil {
			t.Fatal(err)
		}
		c := OpenCache(data, roomFor(2))
		s.put(c)
		soon := c.Takes(s.Value)
		time.Sleep(writePause)
		if later := c.Takes(s.Value); soon || !later {
			t.Errorf("it takes a value at once: %t, and later: %t", soon, later)
		}
	})
}
