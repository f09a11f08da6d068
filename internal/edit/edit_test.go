package edit

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/keyspace"
)

var (
	alice   = Key{Name: "alice", Tree: keyspace.ID{7}, private: privateKey(1)}
	expires = time.Unix(2e9, 0)
	sample  = Edit{
		Message: "why", Source: "example.zone",
		Conditions: []Condition{{Key: []byte("ka"), Digest: keyspace.Hash{1}}},
		Ops:        []Op{{Kind: Put, Key: []byte("ka"), Value: []byte("\x00b")}, {Kind: Add, Key: []byte("d"), Value: []byte{1}, KeepTTL: true}},
	}
)

func privateKey(seed byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
}

func TestNoByteOfAnEditCanBeAltered(t *testing.T) {
	signed := fuzztest.Must(alice.Sign(keyspace.ID{9}, sample, expires))
	read, err := Read(bytes.NewReader(signed.Bytes()), nil)
	if err != nil || !reflect.DeepEqual(read, signed) {
		t.Fatalf("read %+v, %v; want %+v", read, err, signed)
	}
	for i := range signed.Bytes() {
		altered := bytes.Clone(signed.Bytes())
		altered[i] ^= 1
		if _, err := Read(bytes.NewReader(altered), nil); err == nil {
			t.Errorf("byte %d can be altered", i)
		}
		if _, err := Read(bytes.NewReader(signed.Bytes()[:i]), nil); !errors.Is(err, keyspace.ErrMalformed) {
			t.Errorf("cut to %d bytes: %v", i, err)
		}
	}
	if again := fuzztest.Must(alice.Sign(keyspace.ID{9}, sample, expires)); again.Hash == signed.Hash {
		t.Error("two edits that say the same have one hash")
	}
}

func TestARefusedHeaderSparesTheBody(t *testing.T) {
	signed := fuzztest.Must(alice.Sign(keyspace.ID{9}, sample, expires))
	r := bytes.NewReader(signed.Bytes())
	_, err := Read(r, func(Header) error { return ErrNotGranted })
	if !errors.Is(err, ErrNotGranted) || r.Len() != int(signed.Size) {
		t.Errorf("got %v with %d bytes unread, want all %d of the body", err, r.Len(), signed.Size)
	}
}

func TestLimitsOfAnEdit(t *testing.T) {
	megabyte := Op{Kind: Put, Key: []byte("k"), Value: make([]byte, keyspace.MaxValueSize)}
	var huge Edit
	for range MaxSize >> 20 {
		huge.Ops = append(huge.Ops, megabyte)
	}
	for reason, e := range map[string]Edit{
		"limit is 500":       {Message: strings.Repeat("m", 501)},
		"control characters": {Message: "a\x1b[2Jb"},
		"key of 0 bytes":     {Ops: []Op{{Kind: Put}}},
		"of kind 200":        {Ops: []Op{{Kind: 200, Key: []byte("k")}}},
		"split it":           huge,
	} {
		if _, err := alice.Sign(keyspace.ID{9}, e, expires); err == nil || !strings.Contains(err.Error(), reason) {
			t.Errorf("got %v, want %q", err, reason)
		}
	}
}

// The signature would stop the fuzzer, so it is given the body and the header alone.
func FuzzEdit(f *testing.F) {
	signed := fuzztest.Must(alice.Sign(keyspace.ID{9}, sample, expires))
	f.Add(sample.marshal())
	f.Add(signed.Header.marshal()[prefixSize:])
	f.Add(signed.Bytes())
	f.Fuzz(func(t *testing.T, input []byte) {
		fuzztest.Bounded(t, input, func() {
			if e, err := parseEdit(input); err == nil && !bytes.Equal(e.marshal(), input) {
				t.Errorf("%+v has two encodings", e)
			}
			if h, err := parseHeader(input); err == nil && !bytes.Equal(h.marshal()[prefixSize:], input) {
				t.Errorf("%+v has two encodings", h)
			}
			if read, err := Read(bytes.NewReader(input), nil); err == nil && !bytes.HasPrefix(input, read.Bytes()) {
				t.Errorf("%+v has two encodings", read)
			}
		})
	})
}

const goldenKey = "loko-editor-1:alice:BwAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAABAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAV-uvsw"

func FuzzKey(f *testing.F) {
	if key, err := ParseKey(" " + goldenKey + "\r\n"); err != nil || !reflect.DeepEqual(key, alice) {
		f.Fatalf("the encoding has changed to %s: %v", alice.Text(), err)
	}
	for _, text := range []string{goldenKey, goldenKey[:80], strings.Replace(goldenKey, "alice", "bob", 1), "loko-editor-2:x"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		key, err := ParseKey(text)
		if err != nil && len(text) > 60 && strings.Contains(err.Error(), text[len(text)-20:]) {
			t.Errorf("the error quotes the key: %v", err)
		}
		if err == nil && !reflect.DeepEqual(fuzztest.Must(ParseKey(key.Text())), key) {
			t.Errorf("%q does not survive a round trip", text)
		}
		if err == nil && strings.Contains(fmt.Sprintf("%v %+v", key, &key), key.Text()[len(keyPrefix)+len(key.Name):]) {
			t.Error("printing a key shows it")
		}
	})
}

func TestVerdictsAreChecked(t *testing.T) {
	owner := keyspace.Certify(privateKey(2), privateKey(3), 1)
	state := keyspace.Empty(owner.Keyspace())
	given := Verdict{Edit: keyspace.Hash{1}, Err: fmt.Errorf("%w: a\nb", ErrPrecondition), Version: 7, Serial: 8}
	v, err := CheckVerdict(state, given.Edit, given.Sign(owner))
	if err != nil || !errors.Is(v.Err, ErrPrecondition) || v.Err.Error() != "the data has changed: a b" || v.Version != 7 || v.Serial != 8 {
		t.Errorf("got %+v, %v", v, err)
	}
	if _, err := CheckVerdict(state, keyspace.Hash{2}, given.Sign(owner)); !errors.Is(err, keyspace.ErrForged) {
		t.Errorf("the verdict on another edit: %v", err)
	}
	stranger := keyspace.Certify(privateKey(4), privateKey(3), 1)
	if _, err := CheckVerdict(state, given.Edit, given.Sign(stranger)); !errors.Is(err, keyspace.ErrForged) {
		t.Errorf("a stranger's verdict: %v", err)
	}
}

func FuzzVerdict(f *testing.F) {
	f.Add(Verdict{Changed: true, Version: 3}.Marshal())
	f.Add(Verdict{Err: ErrExpired, Repeated: true}.Marshal())
	f.Fuzz(func(t *testing.T, input []byte) {
		if _, err := CheckVerdict(keyspace.Empty(keyspace.ID{9}), keyspace.Hash{}, input); err == nil {
			t.Error("a verdict passes with no signature")
		}
		if v, err := ParseVerdict(input); err == nil && !reflect.DeepEqual(fuzztest.Must(ParseVerdict(v.Marshal())), v) {
			t.Errorf("%+v does not survive a round trip", v)
		}
	})
}
