package keyspace

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// A model is what a tree should hold.
type model map[string]string

func (m model) apply(edits []Edit) model {
	next := maps.Clone(m)
	for _, e := range edits {
		if delete(next, string(e.Key)); !e.Delete {
			next[string(e.Key)] = string(e.Value)
		}
	}
	return next
}

func (m model) keys(s Span) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(m)), func(k string) bool { return !s.Contains([]byte(k)) })
}

// root computes the Merkle root from docs/reference/formats.md, with none of the tree's code.
func (m model) root(keys []string) Hash {
	switch len(keys) {
	case 0:
		return sha256.Sum256([]byte("loko empty tree\x00"))
	case 1:
		k, v := keys[0], m[keys[0]]
		return sha256.Sum256([]byte("\x00" + varint(len(k)) + k + varint(len(v)+1) + v))
	}
	first, last, bit := bitString(keys[0]), bitString(keys[len(keys)-1]), 0
	for first[bit] == last[bit] {
		bit++
	}
	i := slices.IndexFunc(keys, func(k string) bool { return bitString(k)[bit] == 1 })
	left, right := m.root(keys[:i]), m.root(keys[i:])
	return sha256.Sum256(slices.Concat([]byte{1, byte(bit >> 8), byte(bit)}, left[:], right[:]))
}

func varint(n int) string {
	if n < 0x80 {
		return string([]byte{byte(n)})
	}
	return string([]byte{byte(n) | 0x80}) + varint(n>>7)
}

func bitString(key string) (bits []byte) {
	for _, c := range []byte(key) {
		bits = append(bits, 1, c>>7, c>>6&1, c>>5&1, c>>4&1, c>>3&1, c>>2&1, c>>1&1, c&1)
	}
	return append(bits, 0)
}

// randomKey draws on few bytes, so that keys collide and are each other's prefixes.
func randomKey(r *rand.Rand) []byte {
	key := make([]byte, 1+r.IntN(5))
	for i := range key {
		key[i] = "\x00\x01ab\xff"[r.IntN(5)]
	}
	return key
}

func randomEdit(r *rand.Rand, key []byte) Edit {
	size := r.IntN(3)
	if r.IntN(20) == 0 {
		size = r.IntN(2 * bucketBytes)
	}
	return Edit{Key: key, Value: []byte(strings.Repeat("v", size)), Delete: r.IntN(3) == 0}
}

func randomEdits(r *rand.Rand, n int) (edits []Edit) {
	for range n {
		edits = append(edits, randomEdit(r, randomKey(r)))
	}
	return edits
}

func randomSpan(r *rand.Rand) Span {
	a, b := randomKey(r), randomKey(r)
	switch r.IntN(4) {
	case 0:
		return Key(a)
	case 1:
		return Prefix(a)
	}
	if bytes.Compare(a, b) > 0 {
		a, b = b, a
	}
	return Span{a, b}
}

// agrees checks every way of reading a span against the model.
func agrees(t *testing.T, tree Tree, m model, s Span) {
	t.Helper()
	var got []string
	for key, value := range must(tree.Scan(s)) {
		got = append(got, string(key))
		if again, ok, err := tree.Get(key); string(value) != m[string(key)] || !bytes.Equal(again, value) || !ok || err != nil {
			t.Fatalf("wrong value for %q: %v", key, err)
		}
	}
	if want := m.keys(s); !slices.Equal(got, want) {
		t.Fatalf("Scan(%q) = %q, want %q", s, got, want)
	}
	_, want := m[string(s.From)]
	if _, ok, err := tree.Get(s.From); ok != want || err != nil {
		t.Fatalf("Get(%q) = %v, %v; want %v", s.From, ok, err, want)
	}
	lower, higher := append([]string{""}, m.keys(Span{To: s.From})...), append(m.keys(Span{From: s.From}), "")
	if e, _, err := tree.Before(s.From); string(e.Key) != lower[len(lower)-1] || err != nil {
		t.Fatalf("Before(%q) = %q, %v", s.From, e.Key, err)
	}
	if e, _, err := tree.From(s.From); string(e.Key) != higher[0] || err != nil {
		t.Fatalf("From(%q) = %q, %v", s.From, e.Key, err)
	}
}

func TestTreeAgreesWithModel(t *testing.T) {
	for seed := range uint64(20) {
		r := rand.New(rand.NewPCG(seed, 0))
		tree, m := Tree{}, model{}
		for range 20 {
			edits := randomEdits(r, r.IntN(1<<r.IntN(9)))
			next, want := must(tree.Apply(edits)), m.apply(edits)
			if next.Root() != want.root(want.keys(Span{})) || next.Len() != len(want) {
				t.Fatalf("seed %d: wrong root or length for %d entries", seed, len(want))
			}
			agrees(t, next, want, randomSpan(r))
			agrees(t, tree, m, randomSpan(r))

			diff := slices.Collect(Diff(tree, next))
			for _, e := range diff {
				if old, had := m[string(e.Key)]; e.Delete && !had || !e.Delete && had && old == string(e.Value) {
					t.Fatalf("seed %d: Diff has a needless edit of %q", seed, e.Key)
				}
			}
			if !maps.Equal(m.apply(diff), want) {
				t.Fatalf("seed %d: Diff misses an edit", seed)
			}
			tree, m = next, want
		}
	}
}

func TestLargeTreeCostsLittleToEdit(t *testing.T) {
	tree := must(Tree{}.Apply(numbered(4 * parallelEntries)))
	edit := []Edit{{Key: []byte("k00012345"), Value: []byte("new")}}
	var diff []Edit
	allocations := testing.AllocsPerRun(5, func() { diff = slices.Collect(Diff(tree, must(tree.Apply(edit)))) })
	if len(diff) != 1 || allocations > 60 {
		t.Errorf("an edit and its diff gave %d edits in %v allocations", len(diff), allocations)
	}
}

func TestLimits(t *testing.T) {
	longest := bytes.Repeat([]byte{'k'}, MaxKeySize)
	for _, c := range []struct {
		edit Edit
		want error
	}{
		{Edit{Key: longest, Value: make([]byte, MaxValueSize)}, nil},
		{Edit{}, ErrMalformed},
		{Edit{Key: successor(longest)}, ErrTooLarge},
		{Edit{Key: longest, Value: make([]byte, MaxValueSize+1)}, ErrTooLarge},
	} {
		if _, err := (Tree{}).Apply([]Edit{c.edit}); !errors.Is(err, c.want) {
			t.Errorf("key of %d, value of %d: got %v, want %v", len(c.edit.Key), len(c.edit.Value), err, c.want)
		}
	}
}
