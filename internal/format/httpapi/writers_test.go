package httpapi

import (
	"bytes"
	"crypto/ed25519"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/keyspace"
)

func FuzzWriters(f *testing.F) {
	private := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	key := keyspace.Certify(private, private, 1)
	turn := Turn{Keyspace: key.Keyspace(), Length: time.Second, Asked: time.Unix(2e9, 0)}.Sign(key)
	f.Add(turn)
	f.Add(fuzztest.Must(Registration{Challenge: []byte("c"), Proofs: []KeyProof{ProveKey(key, []byte("c"))}}.Marshal()))
	f.Add(keyspace.Credential{Keyspace: key.Keyspace()}.Bytes())
	f.Fuzz(func(t *testing.T, body []byte) {
		parsed, err := ParseTurn(body)
		if valid := err == nil && parsed.Check(keyspace.Empty(key.Keyspace())) == nil; valid != bytes.Equal(body, turn) {
			t.Errorf("%+v is valid: %t", parsed, valid)
		}
		if r, err := ParseRegistration(body); err == nil && !bytes.Equal(fuzztest.Must(r.Marshal()), body) {
			t.Errorf("%+v has two encodings", r)
		}
		if c, err := parseCredential(body); err == nil && !bytes.Equal(c.Bytes(), body) {
			t.Errorf("%+v has two encodings", c)
		}
	})
}
