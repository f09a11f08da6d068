package keyspace

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
)

// A Proof is a signed head and a part of its tree.
type Proof []byte

// A proof lists its tree's nodes, parents first. Each begins with one of these.
const (
	tagHash   = iota // a subtree that is left out
	tagBranch        // its bit, then both children
	tagRun           // a length, then all the entries of a subtree
)

// Prove returns a proof of the entries in spans, and so of the absence of any
// others there. It includes the nearest entry on each side of a span, which
// makes it enough to sign any change within the spans.
func (s *State) Prove(spans ...Span) (Proof, error) {
	if s.Version() == 0 {
		return Proof{}, nil
	}
	wide := make([]Span, len(spans))
	for i, span := range spans {
		var err error
		if wide[i], err = s.tree.widen(span); err != nil {
			return nil, err
		}
	}
	p := prover{out: s.head.appendTo(make([]byte, 0, 2048))}
	if s.tree.root != nil {
		p.node(s.tree.root, wide)
	}
	return p.out, nil
}

// widen stretches a span to its neighbours, or to the ends of the tree.
func (t Tree) widen(s Span) (wide Span, err error) {
	if _, err := t.Scan(s); err != nil {
		return Span{}, err
	}
	before, _, err := t.Before(s.From)
	if wide.From = before.Key; err != nil || s.To == nil {
		return wide, err
	}
	after, ok, err := t.From(s.To)
	if ok {
		wide.To = successor(after.Key)
	}
	return wide, err
}

type prover struct{ out []byte }

// node writes a subtree, and reports whether any entry of it was wanted.
func (p *prover) node(n *node, spans []Span) bool {
	start := len(p.out)
	switch {
	case len(spans) == 0 || n.isPruned():
	case !n.partial && slices.ContainsFunc(spans, Span.unbounded):
		p.out = binary.AppendUvarint(append(p.out, tagRun), uint64(n.size))
		for bucket := range n.leaves(Span{}, ascending) {
			p.out = append(p.out, bucket.data...)
		}
		return true
	case n.isBranch():
		p.branch(int(n.bit))
		left := p.node(n.child[0], spansWithin(spans, n, 0))
		if right := p.node(n.child[1], spansWithin(spans, n, 1)); left || right {
			return true
		}
	default:
		if entries := n.entries(); countWanted(entries, spans) > 0 {
			p.entries(entries, spans)
			return true
		}
	}
	p.out = p.out[:start]
	p.hash(n.hash)
	return false
}

func (p *prover) entries(entries []packed, spans []Span) {
	switch countWanted(entries, spans) {
	case 0:
		p.hash(hashEntries(entries))
	case len(entries):
		size := 0
		for _, e := range entries {
			size += len(e)
		}
		p.out = binary.AppendUvarint(append(p.out, tagRun), uint64(size))
		for _, e := range entries {
			p.out = append(p.out, e...)
		}
	default:
		bit, left, right := fork(entries)
		p.branch(bit)
		p.entries(left, spans)
		p.entries(right, spans)
	}
}

func (p *prover) hash(h Hash)    { p.out = append(append(p.out, tagHash), h[:]...) }
func (p *prover) branch(bit int) { p.out = binary.AppendUvarint(append(p.out, tagBranch), uint64(bit)) }

func spansWithin(spans []Span, n *node, child int) (within []Span) {
	for _, s := range spans {
		if s, ok := s.within(n, child); ok {
			within = append(within, s)
		}
	}
	return within
}

func countWanted(entries []packed, spans []Span) (count int) {
	for _, e := range entries {
		if slices.ContainsFunc(spans, func(s Span) bool { return s.Contains(e.key()) }) {
			count++
		}
	}
	return count
}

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
