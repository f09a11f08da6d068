package keyspace

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"slices"
	"sort"
)

// The tree is a crit-bit trie. It reads a key as a string of bits in which each
// byte is a 1 and its own eight bits, and the end is a 0. That keeps byte order,
// and makes no key a prefix of another.
const (
	bitsPerByte = 9
	// noBit is past the end of every key.
	noBit = (MaxKeySize + 1) * bitsPerByte
)

func bitAt(key []byte, bit int) int {
	i, offset := bit/bitsPerByte, bit%bitsPerByte
	if i >= len(key) {
		return 0
	}
	return (0x100 | int(key[i])) >> (8 - offset) & 1
}

// critBit returns the first bit at which two keys differ, or noBit.
func critBit(a, b []byte) int {
	shared := min(len(a), len(b))
	for i := range shared {
		if x := a[i] ^ b[i]; x != 0 {
			return i*bitsPerByte + 1 + bits.LeadingZeros8(x)
		}
	}
	if len(a) == len(b) {
		return noBit
	}
	return shared * bitsPerByte
}

// firstSet returns how many of the entries, which agree up to a bit, have it clear.
func firstSet(entries []packed, bit int) int {
	return sort.Search(len(entries), func(i int) bool { return bitAt(entries[i].key(), bit) == 1 })
}

// fork splits two or more entries where the trie does.
func fork(entries []packed) (bit int, left, right []packed) {
	bit = critBit(entries[0].key(), entries[len(entries)-1].key())
	i := firstSet(entries, bit)
	return bit, entries[:i], entries[i:]
}

// A small subtree is held as one run of bytes, without the nodes inside it. That
// spares memory and the collector, and does not show in any hash.
const (
	bucketEntries = 32
	bucketBytes   = 4 << 10
)

// parallelEntries is the size from which a subtree is worth a goroutine.
const parallelEntries = 1 << 14

// A node is a subtree that is not empty: a branch, a bucket, or in a partial
// tree just a hash.
type node struct {
	hash Hash
	// A branch's keys agree with prefix up to bit, which picks the child.
	child [2]*node
	// data is a branch's prefix, or a bucket's run.
	data []byte
	// count and size cover the entries that are held.
	count, size int64
	bit         uint16
	// partial is set if this node, or any below it, is just a hash.
	partial bool
}

func (n *node) isBranch() bool { return n.child[0] != nil }
func (n *node) isPruned() bool { return n.data == nil }

// someKey returns a key that agrees with all of the node's as far as they agree.
func (n *node) someKey() []byte {
	if n.isBranch() {
		return n.data
	}
	return packed(n.data).key()
}

// Where a key falls relative to a branch, if not in child 0 or 1.
const (
	sideBefore = -1
	sideAfter  = 2
)

func (n *node) side(key []byte) int {
	bit := critBit(key, n.data)
	switch {
	case bit >= int(n.bit):
		return bitAt(key, int(n.bit))
	case bitAt(key, bit) == 0:
		return sideBefore
	}
	return sideAfter
}

func hashBranch(bit int, left, right Hash) Hash {
	var b [2 + 2*len(Hash{})]byte
	binary.BigEndian.PutUint16(b[:], uint16(bit))
	copy(b[2:], left[:])
	copy(b[2+len(left):], right[:])
	return hashOf(branchContext, b[:])
}

func hashEntries(entries []packed) Hash {
	if len(entries) == 1 {
		return hashOf(leafContext, entries[0])
	}
	bit, left, right := fork(entries)
	return hashBranch(bit, hashEntries(left), hashEntries(right))
}

// join returns the subtree with two halves, either of which may be empty. It
// keeps prefix.
func join(prefix []byte, bit int, left, right *node) *node {
	switch {
	case left == nil:
		return right
	case right == nil:
		return left
	}
	return &node{
		hash:  hashBranch(bit, left.hash, right.hash),
		child: [2]*node{left, right}, data: prefix, bit: uint16(bit),
		count: left.count + right.count, size: left.size + right.size,
		partial: left.partial || right.partial,
	}
}

// prefixOf copies as much of a key as a branch at bit needs.
func prefixOf(key []byte, bit int) []byte {
	return bytes.Clone(key[:min(len(key), bit/bitsPerByte+1)])
}

// build returns the subtree of sorted entries, which it copies.
func build(entries []packed) *node {
	if len(entries) == 0 {
		return nil
	}
	if len(entries) == 1 || len(entries) <= bucketEntries && packedSize(entries) <= bucketBytes {
		return newBucket(entries)
	}
	bit, left, right := fork(entries)
	prefix := prefixOf(entries[0].key(), bit)
	if min(len(left), len(right)) < parallelEntries {
		return join(prefix, bit, build(left), build(right))
	}
	built := make(chan *node, 1)
	go func() { built <- build(left) }()
	second := build(right)
	return join(prefix, bit, <-built, second)
}

func newBucket(entries []packed) *node {
	data := slices.Concat(entries...)
	return &node{hash: hashEntries(entries), data: data, count: int64(len(entries)), size: int64(len(data))}
}

func (n *node) entries() []packed { return run(n.data).split(int(n.count)) }
