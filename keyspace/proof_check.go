package keyspace

import (
	"bytes"
	"fmt"
)

// CheckState verifies a proof for a keyspace, and returns the partial state in
// it. What the proof leaves out shows only when that state is read.
//
// An empty proof gives the empty state, which nobody has signed: a caller that
// has seen or expects a later version must refuse it.
func CheckState(id ID, proof Proof) (*State, error) {
	if len(proof) == 0 {
		return Empty(id), nil
	}
	r := bytes.NewReader(proof)
	head, err := readHeadOf(r, id)
	if err != nil {
		return nil, err
	}
	var tree Tree
	d := decoder{rest: proof[len(proof)-r.Len():]}
	if len(d.rest) > 0 {
		tree.root = d.node(0)
	}
	if err := d.end(); err != nil {
		return nil, err
	}
	return newState(head, tree)
}

// node reads a subtree whose keys agree before firstBit. Bits only grow, which
// bounds the recursion.
func (d *decoder) node(firstBit int) *node {
	switch d.uvarint(tagRun) {
	case tagBranch:
		return d.branch(firstBit)
	case tagRun:
		entries, err := splitEntries(d.bytes(d.uvarint(MaxTreeSize)))
		if len(entries) > 0 {
			return build(entries)
		}
		if err == nil {
			err = fmt.Errorf("%w: a subtree is empty", ErrMalformed)
		}
		d.fail(err)
		return nil
	}
	n := &node{partial: true}
	copy(n.hash[:], d.bytes(uint64(len(n.hash))))
	return n
}

func (d *decoder) branch(firstBit int) *node {
	bit := int(d.uvarint(noBit - 1))
	if bit < firstBit {
		d.fail(fmt.Errorf("%w: branches are out of order", ErrMalformed))
	}
	if d.err != nil {
		return nil
	}
	left, right := d.node(bit+1), d.node(bit+1)
	switch {
	case d.err != nil:
		return nil
	case !left.isPruned():
		return join(left.someKey(), bit, left, right)
	case !right.isPruned():
		return join(right.someKey(), bit, left, right)
	}
	d.fail(fmt.Errorf("%w: a branch leads to no entry", ErrMalformed))
	return nil
}
