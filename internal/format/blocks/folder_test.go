package blocks

import (
	"bytes"
	"errors"
	"os"
	"testing"
	"time"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/loko-dns/loko/keyspace"
)

func TestKeyspacesShareNoBlocks(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	block := bytes.Repeat([]byte{7}, keyspace.BlockSize)
	hash := tlog.RecordHash(block)
	list := List(bytes.Repeat(hash[:], 2))
	large := keyspace.Large{Size: 2 * keyspace.BlockSize, Root: keyspace.Hash(tlog.NodeHash(hash, hash))}
	secret, guess := Value{keyspace.ID{1}, large}, Value{keyspace.ID{2}, large}
	f := NewFolder(t.TempDir())
	_, err := f.PutList(secret, list)
	must(err)
	must(f.PutBlock(secret, 0, block))

	lacking, err := f.PutList(guess, list)
	must(err)
	if _, err := f.Block(guess, 0); lacking[0] != 1 || !errors.Is(err, ErrMissing) {
		t.Fatalf("another keyspace lacks %v of the same value, and reading it gives %v", lacking, err)
	}

	// A block of the first release serves all who list it, and goes with the last.
	must(os.Rename(f.ownPath(secret.Keyspace, hash), f.sharedPath(hash)))
	must(f.Collect(map[Value]bool{guess: true}, time.Now().Add(time.Hour)))
	_, err = f.Block(guess, 0)
	must(err)
	must(f.Collect(nil, time.Now().Add(time.Hour)))
	if left, _ := os.ReadDir(f.blocks); len(left) > 0 {
		t.Errorf("%v is left", left)
	}
}
