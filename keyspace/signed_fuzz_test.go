package keyspace

import (
	"bytes"
	"crypto/ed25519"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/loko-dns/loko/internal/testing/fuzztest"
)

// These targets sign what the fuzzer makes, as a careless or hostile owner could.

func signed(context string, body []byte) []byte {
	return slices.Concat(body, ed25519.Sign(owner.private, slices.Concat([]byte(context), body)))
}

func unsigned(encoded []byte) []byte { return encoded[:len(encoded)-ed25519.SignatureSize] }

func FuzzHead(f *testing.F) {
	other := Certify(privateKey(5), privateKey(6), 1)
	changes, _, err := SignAll(
		Draft{State: Empty(owner.id), Key: owner, Options: options, After: []Ref{{Keyspace: other.id, Version: 7}}},
		Draft{State: Empty(other.id), Key: other, Options: options})
	head := must(changes, err)[0].head
	fields := head.appendBody(nil)[:fixedHeadSize-2]
	for _, extensions := range []string{"", "\x7e\x01x", "\x02\x00\x04\x01x", head.extensions} {
		f.Add(fields, []byte(extensions))
	}
	f.Fuzz(func(t *testing.T, fields, extensions []byte) {
		encoded := signed(headContext, slices.Concat(fields, binary.BigEndian.AppendUint16(nil, uint16(len(extensions))), extensions))
		h, err := ParseHead(encoded)
		if err != nil {
			return
		}
		if again := must(h.MarshalBinary()); !bytes.Equal(again, encoded) || h.Keyspace != owner.id || h.Version == 0 {
			t.Fatalf("%x was read as %x", encoded, again)
		}
		if !bytes.Equal(appendRefs(nil, h.After()), h.extension(afterExtension)) || len(h.After()) > MaxAfter || len(h.Together()) > MaxTogether {
			t.Fatalf("%x follows %v, together with %v", h.extensions, h.After(), h.Together())
		}
		if CheckTogether(&Change{head: h}) == nil && h.Together() != nil {
			t.Fatalf("a part of %v passed alone", h.Together())
		}
	})
}

func FuzzSnapshot(f *testing.F) {
	for _, edits := range [][]Edit{nil, numbered(40), {{Key: []byte("k")}, {Key: []byte("k\x00")}, DefaultPolicy().Edit()}} {
		f.Add([]byte(must(newRun(edits))), int32(0))
	}
	change, _ := sign(Empty(owner.id))
	f.Fuzz(func(t *testing.T, entries []byte, excess int32) {
		// The root is that of the tree built an entry at a time, and not all at once.
		var tree Tree
		if _, err := run(entries).check(true); err == nil {
			for e := range (&Change{edits: entries}).Edits() {
				tree = must(tree.Apply([]Edit{e}))
			}
		}
		head := change.head
		head.Root = tree.Root()
		size := binary.BigEndian.AppendUint64(nil, uint64(len(entries)+int(excess)))
		encoded := slices.Concat(signed(headContext, head.appendBody(nil)), size, entries)
		r := bytes.NewReader(encoded)
		var state *State
		var err error
		fuzztest.Bounded(t, encoded, func() { state, err = ReadState(r, owner.id) })
		if err != nil {
			_, runErr := run(entries).check(false)
			if _, policyErr := readPolicy(tree); runErr == nil && policyErr == nil && excess == 0 {
				t.Fatalf("a sound snapshot was refused: %v", err)
			}
			return
		}
		var again bytes.Buffer
		if must(state.WriteTo(&again)); !bytes.Equal(again.Bytes(), encoded[:len(encoded)-r.Len()]) {
			t.Fatalf("%x was read as %x", encoded, again.Bytes())
		}
	})
}

// Unlike in [FuzzCheckState], the root is always right, even for a misshapen tree.
func FuzzSignedProof(f *testing.F) {
	entries := numbered(40)
	_, state := sign(Empty(owner.id), entries...)
	f.Add([]byte(must(state.Prove(Key(entries[7].Key), Key(entries[30].Key))))[state.head.size():], entries[7].Key)
	f.Fuzz(func(t *testing.T, nodes, key []byte) {
		head, d := state.head, decoder{rest: nodes}
		if tree := (Tree{d.node(0)}); d.err == nil {
			head.Root = tree.Root()
		}
		var got *State
		var err error
		fuzztest.Bounded(t, nodes, func() { got, err = CheckState(owner.id, append(signed(headContext, head.appendBody(nil)), nodes...)) })
		if err != nil {
			return
		}
		value, found, err := got.Tree().Get(key)
		if scanned, scanErr := got.Tree().Scan(Key(key)); err == nil && scanErr == nil {
			for k, v := range scanned {
				if !found || !bytes.Equal(k, key) || !bytes.Equal(v, value) {
					t.Fatalf("%q holds %q, but a scan gives %q: %q", key, value, k, v)
				}
			}
		}
		if next, err := got.Tree().Apply([]Edit{{Key: key, Value: []byte("new")}}); err == nil {
			if value, _, err := next.Get(key); string(value) != "new" {
				t.Fatalf("once it is set, %q holds %q, %v", key, value, err)
			}
		}
	})
}

func FuzzCredential(f *testing.F) {
	f.Add(unsigned(owner.Grant(publicKey(privateKey(9)), options.Time).Bytes()))
	f.Fuzz(func(t *testing.T, body []byte) {
		encoded := signed(credentialContext, body)
		if c, err := ParseCredential(encoded); err == nil && !bytes.Equal(owner.Grant(c.Reader, c.Expires).Bytes(), encoded) {
			t.Fatalf("%x was read as %+v", encoded, c)
		}
	})
}

func FuzzUpload(f *testing.F) {
	f.Add(unsigned(owner.SignUpload(Large{Size: BlockSize + 1}, options.Time)))
	f.Fuzz(func(t *testing.T, body []byte) {
		encoded := append(signed(uploadContext, body), "list"...)
		if u, rest, err := CutUpload(encoded); err == nil && !bytes.Equal(append(owner.SignUpload(u.Value, u.Time), rest...), encoded) {
			t.Fatalf("%x was read as %+v and %x", encoded, u, rest)
		}
	})
}
