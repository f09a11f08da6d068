package keyspace

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestPartialStateReadsAndSignsAsTheWhole(t *testing.T) {
	for seed := range uint64(150) {
		r := rand.New(rand.NewPCG(seed, 1))
		edits := randomEdits(r, r.IntN(1<<r.IntN(10)))
		_, whole := sign(Empty(owner.id), edits...)
		m := model{}.apply(edits)
		spans := []Span{randomSpan(r), randomSpan(r), randomSpan(r)}[:1+r.IntN(3)]
		partial := must(CheckState(owner.id, must(whole.Prove(spans...))))

		edits = nil
		for _, s := range spans {
			if !s.Contains(s.From) {
				continue
			}
			agrees(t, partial.Tree(), m, s)
			for _, key := range append(m.keys(s), string(s.From)) {
				edits = append(edits, randomEdit(r, []byte(key)))
			}
		}
		change, _ := sign(partial, edits...)
		if _, err := whole.Apply(change); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}

		// Elsewhere it may decline to answer, but never err.
		for range 50 {
			key := randomKey(r)
			value, ok, err := partial.Tree().Get(key)
			if want, present := m[string(key)]; !errors.Is(err, ErrPruned) && (ok != present || string(value) != want) {
				t.Fatalf("seed %d: the partial tree is wrong about %q", seed, key)
			}
		}
	}
}

func TestAProofToReadHasItsSpansAndLittleElse(t *testing.T) {
	for seed := range uint64(300) {
		r := rand.New(rand.NewPCG(seed, 2))
		edits := randomEdits(r, r.IntN(1<<r.IntN(10)))
		_, whole := sign(Empty(owner.id), edits...)
		m := model{}.apply(edits)
		spans := []Span{randomSpan(r), randomSpan(r), Key(randomKey(r))}[r.IntN(3):]
		partial := must(CheckState(owner.id, must(whole.ProveToRead(spans...))))
		most := 0
		for _, s := range spans {
			entries, err := partial.Tree().Scan(s)
			if err != nil {
				t.Fatalf("seed %d: %q: %v", seed, s, err)
			}
			var keys []string
			for key := range entries {
				keys = append(keys, string(key))
			}
			if !slices.Equal(keys, m.keys(s)) {
				t.Fatalf("seed %d: %q has %q, want %q", seed, s, keys, m.keys(s))
			}
			most += len(keys) + 2
		}
		if partial.Tree().Len() > most {
			t.Fatalf("seed %d: the proof has %d entries, and %d would do", seed, partial.Tree().Len(), most)
		}
	}
	_, whole := sign(Empty(owner.id), numbered(100)...)
	if partial := must(CheckState(owner.id, must(whole.ProveToRead(Key(numbered(100)[50].Key))))); partial.Tree().Len() != 1 {
		t.Errorf("the proof of one entry has %d", partial.Tree().Len())
	}
}

func TestEveryDamageToAProofIsRefused(t *testing.T) {
	for size := range 12 {
		entries := numbered(size)
		_, state := sign(Empty(owner.id), entries...)
		for _, e := range append(entries, Edit{Key: []byte("absent")}) {
			proof := must(state.Prove(Key(e.Key)))
			if _, err := CheckState(owner.id, proof); err != nil {
				t.Fatal(err)
			}
			for i := state.head.size(); i < len(proof); i++ {
				damaged := bytes.Clone(proof)
				damaged[i] ^= 1 << (i % 8)
				for _, bad := range []Proof{damaged, proof[:i], append(proof[:len(proof):len(proof)], 0)} {
					if _, err := CheckState(owner.id, bad); err == nil {
						t.Fatalf("%d entries, key %s: damage at byte %d passed", size, e.Key, i)
					}
				}
			}
		}
	}
}

func TestProofCannotHideAKey(t *testing.T) {
	entries := numbered(1000)
	_, state := sign(Empty(owner.id), entries...)
	proof := must(state.Prove(Key(entries[0].Key)))
	if len(proof) > 1000 {
		t.Errorf("the proof of one key in a thousand has %d bytes", len(proof))
	}
	partial := must(CheckState(owner.id, proof))
	hidden := entries[500]
	_, _, errGet := partial.Tree().Get(hidden.Key)
	_, errScan := partial.Tree().Scan(Prefix([]byte("k")))
	_, _, errBefore := partial.Tree().Before(hidden.Key)
	_, errApply := partial.Tree().Apply([]Edit{hidden})
	_, errProve := partial.Prove(Key(hidden.Key))
	_, errWrite := partial.WriteTo(&bytes.Buffer{})
	for i, err := range []error{errGet, errScan, errBefore, errApply, errProve, errWrite} {
		if !errors.Is(err, ErrPruned) {
			t.Errorf("call %d: got %v, want ErrPruned", i, err)
		}
	}
	if _, err := CheckState(ID{1}, proof); !errors.Is(err, ErrForged) {
		t.Errorf("a proof for another keyspace gave %v", err)
	}
}

func FuzzCheckState(f *testing.F) {
	entries := numbered(40)
	_, state := sign(Empty(owner.id), entries...)
	f.Add([]byte(must(state.Prove(Key(entries[7].Key)))))
	f.Add([]byte(must(state.Prove(Span{}))))
	f.Fuzz(func(t *testing.T, proof []byte) {
		got, err := CheckState(owner.id, proof)
		if err != nil || got.Version() == 0 {
			return
		}
		for _, e := range entries {
			if value, _, err := got.Tree().Get(e.Key); err == nil && !bytes.Equal(value, e.Value) {
				t.Fatalf("a proof passed that gives %s the value %q", e.Key, value)
			}
		}
	})
}
