package keyspace

import (
	"bytes"
	"encoding/binary"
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
	wide := make([]Span, 0, len(spans))
	for _, span := range spans {
		if len(wide) > 0 && wide[len(wide)-1].surrounds(span) {
			continue
		}
		span, err := s.tree.widen(span)
		if err != nil {
			return nil, err
		}
		wide = append(wide, span)
	}
	return s.prove(wide), nil
}

// ProveToRead is [State.Prove] of a whole state, for one who will only read the spans.
// It is smaller, since it has an entry from outside them only where that shows an absence.
func (s *State) ProveToRead(spans ...Span) (Proof, error) {
	switch {
	case s.Version() == 0:
		return Proof{}, nil
	case s.tree.partial():
		return nil, ErrPruned
	}
	witnessed := slices.Clone(spans)
	for _, span := range spans {
		for _, bound := range [][]byte{span.From, span.To} {
			if len(bound) > 0 && s.tree.root != nil {
				witnessed = append(witnessed, Key(s.tree.root.nearest(bound)))
			}
		}
	}
	return s.prove(witnessed), nil
}

// nearest returns the key that shares the most bits with another. The way to it shows where that would be.
func (n *node) nearest(key []byte) []byte {
	for n.isBranch() {
		n = n.child[bitAt(key, int(n.bit))]
	}
	entries := n.entries()
	for len(entries) > 1 {
		bit, left, right := fork(entries)
		entries = [2][]packed{left, right}[bitAt(key, bit)]
	}
	return entries[0].key()
}

func (s *State) prove(spans []Span) Proof {
	p := prover{out: s.head.appendTo(make([]byte, 0, 2048)), stack: make([]Span, 0, 32)}
	if s.tree.root != nil {
		p.node(s.tree.root, spans)
	}
	return p.out
}

// surrounds reports whether a widened span holds another, with its neighbours.
func (s Span) surrounds(inner Span) bool {
	startsBefore := s.From == nil || bytes.Compare(s.From, inner.From) < 0
	endsAfter := s.To == nil || inner.To != nil && bytes.Compare(inner.To, s.To) < 0
	return startsBefore && endsAfter
}

// widen stretches a span to its neighbours, or to the ends of the tree.
func (t Tree) widen(s Span) (wide Span, err error) {
	if _, err := t.Scan(s); err != nil {
		return Span{}, err
	}
	before, _, err := t.Before(s.From)
	wide.From = before.Key
	if err != nil || s.To == nil {
		return wide, err
	}
	after, ok, err := t.From(s.To)
	if ok {
		wide.To = successor(after.Key)
	}
	return wide, err
}

type prover struct {
	out []byte
	// stack holds the spans that bear on each node from the root down.
	stack []Span
}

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
		left := p.child(n, 0, spans)
		if right := p.child(n, 1, spans); left || right {
			return true
		}
	default:
		var room [bucketEntries]packed
		entries := slices.AppendSeq(room[:0], run(n.data).all())
		if wanted := wantedAmong(entries, spans); wanted != 0 {
			p.entries(entries, wanted)
			return true
		}
	}
	p.out = p.out[:start]
	p.hash(n.hash)
	return false
}

func (p *prover) child(n *node, child int, spans []Span) bool {
	top := len(p.stack)
	for _, s := range spans {
		if s, ok := s.within(n, child); ok {
			p.stack = append(p.stack, s)
		}
	}
	wanted := p.node(n.child[child], p.stack[top:])
	p.stack = p.stack[:top]
	return wanted
}

func (p *prover) entries(entries []packed, wanted entrySet) {
	switch all := entrySet(1)<<len(entries) - 1; wanted & all {
	case 0:
		p.hash(hashEntries(entries))
	case all:
		p.out = binary.AppendUvarint(append(p.out, tagRun), uint64(packedSize(entries)))
		for _, e := range entries {
			p.out = append(p.out, e...)
		}
	default:
		bit, left, right := fork(entries)
		p.branch(bit)
		p.entries(left, wanted)
		p.entries(right, wanted>>len(left))
	}
}

func (p *prover) hash(h Hash)    { p.out = append(append(p.out, tagHash), h[:]...) }
func (p *prover) branch(bit int) { p.out = binary.AppendUvarint(append(p.out, tagBranch), uint64(bit)) }

// An entrySet has a bit for each entry of a bucket.
type entrySet uint64

func wantedAmong(entries []packed, spans []Span) (wanted entrySet) {
	for i, e := range entries {
		key := e.key()
		if slices.ContainsFunc(spans, func(s Span) bool { return s.Contains(key) }) {
			wanted |= 1 << i
		}
	}
	return wanted
}
