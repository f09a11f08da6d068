package backup_test

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/format/backup"
	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/keyspace"
)

func signingKey(n byte) keyspace.SigningKey {
	private := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{n}, ed25519.SeedSize))
	return keyspace.Certify(private, private, 1)
}

var owner, operator = signingKey(1), signingKey(2)

func firstVersion(key keyspace.SigningKey, edits ...keyspace.Edit) *keyspace.State {
	_, state, err := keyspace.Empty(key.Keyspace()).Sign(key, edits, keyspace.SignOptions{Time: time.Unix(1_800_000_000, 0)})
	return fuzztest.Must(state, err)
}

// largeValue returns a value of two blocks, of which the second is short.
func largeValue(last []byte) (blocks.Value, blocks.List) {
	v := blocks.Value{Keyspace: owner.Keyspace(), Large: keyspace.Large{Size: keyspace.BlockSize + int64(len(last))}}
	list := blocks.NewList(v)
	list.Set(1, last)
	v.Root = list.Root()
	return v, list
}

// Anybody can recompute a backup's checksum, so the target does.
func FuzzBackup(f *testing.F) {
	last := []byte("the last block")
	value, list := largeValue(last)
	zone := firstVersion(owner, keyspace.Plain{Large: &value.Large}.Edit("large"))
	directory := firstVersion(operator,
		keyspace.Admit(zone.ID(), keyspace.Admission{Kind: keyspace.KindData}), keyspace.Bind("example.", zone.ID()))
	var file bytes.Buffer
	w := backup.NewWriter(&file)
	w.Omit(keyspace.ID{1})
	if w.Add(zone) != nil || w.AddLarge(value, list, func(i int64) ([]byte, error) { return [][]byte{nil, last}[i], nil }) != nil ||
		w.Finish(keyspace.Directory{State: directory}) != nil {
		f.Fatal("cannot write the backup")
	}
	fuzztest.Must(backup.Read(bytes.NewReader(file.Bytes()), io.Discard))
	f.Add(file.Bytes()[:file.Len()-sha256.Size])
	f.Fuzz(func(t *testing.T, body []byte) {
		sum := sha256.Sum256(body)
		fuzztest.Bounded(t, body, func() {
			c, err := backup.Read(bytes.NewReader(slices.Concat(body, sum[:])), io.Discard)
			if err != nil || c.Directory.ID() != directory.ID() { // another tree is for the caller to refuse
				return
			}
			got := c.States[zone.ID()]
			if c.Directory.Tree().Root() != directory.Tree().Root() || len(c.States) > 1 ||
				got == nil && !slices.Contains(c.Omitted, zone.ID()) || got != nil && got.Tree().Root() != zone.Tree().Root() {
				t.Fatalf("a backup passed that holds %+v", c)
			}
		})
	})
}
