package blocks

import (
	"bytes"
	"fmt"
	"io"
	"slices"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/loko-dns/loko/keyspace"
)

const hashSize = tlog.HashSize

// A List is the leaf hashes of a value's blocks, end to end.
type List []byte

// NewList returns room for the hashes of a value's blocks.
func NewList(v Value) List { return make(List, v.Count()*hashSize) }

func (l List) count() int64             { return int64(len(l) / hashSize) }
func (l List) at(index int64) tlog.Hash { return tlog.Hash(l[index*hashSize:]) }

// Set puts in the hash of a block.
func (l List) Set(index int64, block []byte) {
	hash := tlog.RecordHash(block)
	copy(l[index*hashSize:], hash[:])
}

// Matches reports whether a block is the one listed at an index.
func (l List) Matches(index int64, block []byte) bool { return tlog.RecordHash(block) == l.at(index) }

// Root returns the list's Merkle tree hash.
func (l List) Root() keyspace.Hash {
	root, _ := tlog.TreeHash(l.count(), nodes{bytes.NewReader(l.tree())}) // the tree is whole
	return keyspace.Hash(root)
}

// Check reports whether the list is that of a value.
func (l List) Check(v Value) error {
	if int64(len(l)) != v.Count()*hashSize || l.Root() != v.Root {
		return fmt.Errorf("%w: the list of blocks does not match the value's root", keyspace.ErrForged)
	}
	return nil
}

// tree returns every node over the list, in the order in which tlog stores them.
func (l List) tree() (tree []byte) {
	for i := range l.count() {
		// it reads only earlier ones
		added, _ := tlog.StoredHashesForRecordHash(i, l.at(i), nodes{bytes.NewReader(tree)})
		for _, hash := range added {
			tree = append(tree, hash[:]...)
		}
	}
	return tree
}

var errDamagedList = fmt.Errorf("%w: its list is damaged", ErrMissing)

// listOf undoes [List.tree], and verifies all of it.
func listOf(v Value, tree []byte) (List, error) {
	list := NewList(v)
	for i := range v.Count() {
		hash, _ := nodes{bytes.NewReader(tree)}.leaf(i) // a short file fails the check
		copy(list[i*hashSize:], hash[:])
	}
	if !bytes.Equal(list.tree(), tree) || list.Check(v) != nil {
		return nil, errDamagedList
	}
	return list, nil
}

// treeSize is the length of a value's [List.tree].
func treeSize(v Value) int64 { return tlog.StoredHashCount(v.Count()) * hashSize }

// nodes reads a stored tree, so that a proof costs a few hashes however long the list.
type nodes struct{ io.ReaderAt }

func (n nodes) ReadHashes(indexes []int64) ([]tlog.Hash, error) {
	hashes := make([]tlog.Hash, len(indexes))
	for i, index := range indexes {
		if _, err := n.ReadAt(hashes[i][:], index*hashSize); err != nil {
			return nil, err
		}
	}
	return hashes, nil
}

func (n nodes) leaf(index int64) (hash tlog.Hash, err error) {
	_, err = n.ReadAt(hash[:], tlog.StoredHashIndex(0, index)*hashSize)
	return hash, err
}

// prove returns a block's hash and its audit path, verified.
func (n nodes) prove(v Value, index int64) (hash tlog.Hash, path []byte, err error) {
	hash, leafErr := n.leaf(index)
	proof, proofErr := tlog.ProveRecord(v.Count(), index, n)
	if leafErr != nil || proofErr != nil || tlog.CheckRecord(proof, v.Count(), tlog.Hash(v.Root), index, hash) != nil {
		return hash, nil, errDamagedList
	}
	for _, sibling := range proof {
		path = append(path, sibling[:]...)
	}
	return hash, path, nil
}

// checkBlock verifies a block that is followed by its audit path.
func checkBlock(v Value, index int64, answer []byte) ([]byte, error) {
	if size := v.BlockSize(index); len(answer) >= size && (len(answer)-size)%hashSize == 0 {
		var proof tlog.RecordProof
		for hash := range slices.Chunk(answer[size:], hashSize) {
			proof = append(proof, tlog.Hash(hash))
		}
		if tlog.CheckRecord(proof, v.Count(), tlog.Hash(v.Root), index, tlog.RecordHash(answer[:size])) == nil {
			return answer[:size], nil
		}
	}
	return nil, fmt.Errorf("%w: block %d does not match the value's root", keyspace.ErrForged, index)
}
