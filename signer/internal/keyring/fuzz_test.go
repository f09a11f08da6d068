package keyring

import (
	"bytes"
	"crypto/ed25519"
	"testing"

	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/keyspace"
)

func fuzzedKey() *WorkingKey {
	seed := bytes.Repeat([]byte{1}, ed25519.SeedSize)
	key := keyspace.Certify(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), ed25519.NewKeyFromSeed(seed), 2)
	return &WorkingKey{keyName: keyName{keyspace.ID{1}, "example."}, seed: seed, key: key, earlier: [][]byte{seed}}
}

func FuzzWorkingKey(f *testing.F) {
	issued, file := fuzzedKey(), fuzztest.NewFile(f, "key")
	f.Add(issued.encode())
	f.Fuzz(func(t *testing.T, text []byte) {
		w, err := ReadWorkingKey(file.Holding(t, text))
		if err != nil || len(text) > 1<<10 { // written again, a longer one may pass the limit on a file
			return
		}
		if w.Keyspace() != issued.Keyspace() || w.key.Certificate() != issued.key.Certificate() || !bytes.Equal(w.seed, issued.seed) {
			t.Fatalf("%v passed, and was never issued", w)
		}
		if again, err := ReadWorkingKey(file.Holding(t, w.encode())); err != nil || !bytes.Equal(again.encode(), w.encode()) {
			t.Fatalf("%s came back as %v, %v", w.encode(), again, err)
		}
	})
}
