package signer

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
)

// The files that users keep or hand on. Those of package loko are here to share a build.

func FuzzPins(f *testing.F) {
	f.Add(fuzztest.Must(json.Marshal([]keyspace.ID{{1}, {2}})))
	file, added := fuzztest.NewFile(f, "trees.json"), keyspace.ID{3}
	f.Fuzz(func(t *testing.T, text []byte) {
		pins := loko.OpenPins(filepath.Dir(file.Holding(t, text)))
		want, readErr := pins.Trees()
		if err := pins.Trust(added); (err == nil) != (readErr == nil) {
			t.Fatalf("reading gave %v, and writing %v", readErr, err)
		}
		if !slices.Contains(want, added) {
			want = append(want, added)
		}
		if got, err := pins.Trees(); (err == nil) != (readErr == nil) || err == nil && !slices.Equal(got, want) {
			t.Fatalf("got %v, %v; want %v, %v", got, err, want, readErr)
		}
	})
}

func FuzzFork(f *testing.F) {
	seed := bytes.Repeat([]byte{1}, ed25519.SeedSize)
	key := keyspace.Certify(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), ed25519.NewKeyFromSeed(seed), 2)
	var fork loko.Fork
	for i := range fork.Heads {
		_, state, err := keyspace.Empty(key.Keyspace()).Sign(key, nil, keyspace.SignOptions{Time: time.Unix(int64(1e9+i), 0)})
		fork.Heads[i] = fuzztest.Must(state, err).Head()
	}
	f.Add(fuzztest.Must(json.Marshal(fork)))
	f.Fuzz(func(t *testing.T, text []byte) {
		var got loko.Fork
		if got.UnmarshalJSON(text) == nil && (!slices.Contains(got.Heads[:], fork.Heads[0]) || !slices.Contains(got.Heads[:], fork.Heads[1])) {
			t.Fatalf("%s passed as evidence", text)
		}
	})
}
