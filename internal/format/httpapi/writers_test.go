package httpapi

import (
	"bytes"
	"crypto/ed25519"
	"net/netip"
	"reflect"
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

func FuzzRelay(f *testing.F) {
	private := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	key := keyspace.Certify(private, private, 1)
	question := DurableQuestion{Version: Version{Keyspace: key.Keyspace(), Version: 1}}.Sign(key)
	f.Add(question)
	f.Add(NewRelayOffer([]string{"a.", "b."}).Append(nil))
	f.Add(Relayed{From: netip.MustParseAddrPort("[fe80::1%eth0]:53"), Series: true, Wire: []byte("message")}.Marshal())
	f.Add(RelayedReply{More: true, Messages: [][]byte{make([]byte, 12), make([]byte, 300)}}.Marshal())
	f.Fuzz(func(t *testing.T, body []byte) {
		q, err := ParseDurableQuestion(body)
		if valid := err == nil && q.Check(keyspace.Empty(key.Keyspace())) == nil; valid != bytes.Equal(body, question) {
			t.Errorf("%+v is valid: %t", q, valid)
		}
		if offer, err := ParseRelayOffer(body); err == nil && !bytes.Equal(offer.Append(nil), body) {
			t.Errorf("%v has two encodings", offer)
		}
		if m, err := ParseRelayed(body); err == nil && !reflect.DeepEqual(fuzztest.Must(ParseRelayed(m.Marshal())), m) {
			t.Errorf("%+v changes on its way", m)
		}
		r, err := ParseRelayedReply(body)
		if err == nil && (len(r.Messages) == 0 || !reflect.DeepEqual(fuzztest.Must(ParseRelayedReply(r.Marshal())), r)) {
			t.Errorf("%+v is empty, or changes on its way", r)
		}
	})
}
