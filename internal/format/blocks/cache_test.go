package blocks

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/loko-dns/loko/keyspace"
)

// listRead returns the read of some value's list, and its answer.
func listRead(seed byte) (Request, []byte) {
	v := Value{Large: keyspace.Large{Size: keyspace.BlockSize + 1}}
	list := NewList(v)
	list.Set(0, []byte{seed})
	v.Root = list.Root()
	return Request{Op: GetList, Value: v}, list
}

func wantCached(t *testing.T, c *Cache, want ...bool) {
	t.Helper()
	for seed, want := range want {
		request, answer := listRead(byte(seed))
		if got, ok := c.Get(request); ok != want || ok && !bytes.Equal(got, answer) {
			t.Errorf("answer %d: got %x, cached %t, want %t", seed, got, ok, want)
		}
	}
}

func TestTheLeastRecentlyReadMakesWay(t *testing.T) {
	data := t.TempDir()
	c := OpenCache(data, 2*pageSize)
	c.Put(listRead(0))
	c.Put(listRead(1))
	wantCached(t, c, true)
	c.Put(listRead(2))
	wantCached(t, c, true, false, true)
	wantCached(t, OpenCache(data, 2*pageSize), true, false, true)
}

func TestADamagedAnswerIsReplaced(t *testing.T) {
	c := OpenCache(t.TempDir(), pageSize)
	request, answer := listRead(0)
	c.Put(request, answer)
	if err := os.WriteFile(filepath.Join(c.dir, cacheName(request)), make([]byte, len(answer)), 0o600); err != nil {
		t.Fatal(err)
	}
	wantCached(t, c, false)
	c.Put(request, answer)
	wantCached(t, c, true)
}
