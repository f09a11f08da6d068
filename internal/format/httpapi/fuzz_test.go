package httpapi

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"net/http/httptest"
	"reflect"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

func FuzzSpans(f *testing.F) {
	spans := AppendSpans(nil, []keyspace.Span{{}, keyspace.Key([]byte("k")), {From: []byte{}, To: []byte{}}})
	f.Add(spans, uint8(1))
	f.Add(AppendSection(AppendSection(nil, spans), nil), uint8(2))
	f.Fuzz(func(t *testing.T, body []byte, count uint8) {
		if spans, err := ParseSpans(body); err == nil {
			encoded := AppendSpans(nil, spans)
			if again, err := ParseSpans(encoded); err != nil || !reflect.DeepEqual(again, spans) || len(encoded) > len(body) || len(spans) > MaxSpans {
				t.Errorf("%q came back as %q, %v", spans, again, err)
			}
		}
		if sections, ok := SplitSections(body, int(count)); ok {
			var encoded []byte
			for _, s := range sections {
				encoded = AppendSection(encoded, s)
			}
			if again, ok := SplitSections(encoded, int(count)); !ok || !reflect.DeepEqual(again, sections) || len(encoded) > len(body) {
				t.Errorf("%q came back as %q", sections, again)
			}
		}
	})
}

func FuzzToken(f *testing.F) {
	token := Token{Stamp: overlay.Stamp{Term: 2, Count: 300}}
	for n := range byte(overlay.MaxMarks + 1) {
		token = token.Seeing(Version{keyspace.ID{n}, 1 << (7 * n), keyspace.Hash{n}})
		f.Add(token.String() + "~later=yes")
	}
	f.Fuzz(func(t *testing.T, text string) {
		token, err := ParseToken(text)
		if err != nil {
			return
		}
		again, err := ParseToken(token.String())
		if err != nil || again.String() != token.String() || token.Merge(again).String() != token.String() || len(token.Past.Marks) > overlay.MaxMarks {
			t.Fatalf("%s came back as %s, %v", token, again, err)
		}
	})
}

// The reader signs whatever the fuzzer claims.
func FuzzCredentialHeader(f *testing.F) {
	key, now := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), time.Unix(1_800_000_000, 0)
	owner := keyspace.Certify(key, key, 1)
	granted := owner.Grant(owner.Keyspace(), now.Add(time.Hour))
	r, digest := httptest.NewRequest(http.MethodGet, TreePath, nil), sha256.Sum256(nil)
	header := fuzztest.Must(base64.RawURLEncoding.DecodeString(SignRequest(granted, key, now, r.Method, TreePath, nil)))
	f.Add(header[:len(header)-ed25519.SignatureSize])
	timely := map[string]bool{}
	for at := now.Add(-replayWindow); !at.After(now.Add(replayWindow)); at = at.Add(time.Second) {
		timely[SignRequest(granted, key, at, r.Method, TreePath, nil)] = true
	}
	f.Fuzz(func(t *testing.T, claim []byte) {
		signature := ed25519.Sign(key, requestMessage(claim, digest[:], r.Method, TreePath))
		text := base64.RawURLEncoding.EncodeToString(append(bytes.Clone(claim), signature...))
		if c, err := VerifyRequest(r, text, digest[:], now); (err == nil) != timely[text] || err == nil && c != granted {
			t.Fatalf("%x gave %+v, %v", claim, c, err)
		}
	})
}
