package keyspace

import (
	"bytes"
	"iter"
)

// A Tree is an ordered map under a Merkle root, which depends on the contents
// alone. Versions share what they have in common. The zero Tree is empty.
//
// A tree that came from a [Proof] is partial, and returns [ErrPruned] where it
// cannot be sure of an answer.
type Tree struct{ root *node }

// Root returns the Merkle root.
func (t Tree) Root() Hash {
	if t.root == nil {
		return hashOf(emptyContext, nil)
	}
	return t.root.hash
}

// Len returns how many entries the tree holds, without any that are pruned.
func (t Tree) Len() int {
	if t.root == nil {
		return 0
	}
	return int(t.root.count)
}

// Size returns the encoded length of those entries, in bytes.
func (t Tree) Size() int64 {
	if t.root == nil {
		return 0
	}
	return t.root.size
}

func (t Tree) partial() bool { return t.root != nil && t.root.partial }

// Get returns the value of a key, and whether it has one.
func (t Tree) Get(key []byte) (value []byte, ok bool, err error) {
	n := t.root
	if n == nil {
		return nil, false, nil
	}
	for n.isBranch() {
		side := n.side(key)
		if side == sideBefore || side == sideAfter {
			return nil, false, nil
		}
		n = n.child[side]
	}
	if n.isPruned() {
		return nil, false, ErrPruned
	}
	for p := range run(n.data).all() {
		if bytes.Equal(p.key(), key) {
			return p.entry().Value, true, nil
		}
	}
	return nil, false, nil
}

// Scan returns the keys and values in a span, in order.
func (t Tree) Scan(s Span) (iter.Seq2[[]byte, []byte], error) {
	if t.partial() {
		for n := range t.root.leaves(s, ascending) {
			if n.isPruned() {
				return nil, ErrPruned
			}
		}
	}
	return func(yield func(key, value []byte) bool) {
		for n, s := range t.root.leaves(s, ascending) {
			for p := range run(n.data).all() {
				if e := p.entry(); s.Contains(e.Key) && !yield(e.Key, e.Value) {
					return
				}
			}
		}
	}, nil
}

// Before returns the last entry whose key is less than key, if there is one.
func (t Tree) Before(key []byte) (Entry, bool, error) {
	if len(key) == 0 {
		return Entry{}, false, nil
	}
	return t.first(Span{To: key}, descending)
}

// From returns the first entry whose key is at least key, if there is one.
func (t Tree) From(key []byte) (Entry, bool, error) { return t.first(Span{From: key}, ascending) }

func (t Tree) first(s Span, o order) (Entry, bool, error) {
	for n, s := range t.root.leaves(s, o) {
		if n.isPruned() {
			return Entry{}, false, ErrPruned
		}
		var found packed
		for p := range run(n.data).all() {
			if (found == nil || o == descending) && s.Contains(p.key()) {
				found = p
			}
		}
		if found != nil {
			return found.entry(), true, nil
		}
	}
	return Entry{}, false, nil
}

// An order lists a branch's children as they are to be visited.
type order [2]int

var ascending, descending = order{0, 1}, order{1, 0}

// leaves yields the buckets and pruned nodes that may hold keys of a span, each
// with what is left of the span's bounds.
func (n *node) leaves(s Span, o order) iter.Seq2[*node, Span] {
	return func(yield func(*node, Span) bool) {
		if n != nil {
			n.walk(s, o, yield)
		}
	}
}

func (n *node) walk(s Span, o order, yield func(*node, Span) bool) bool {
	if !n.isBranch() {
		return yield(n, s)
	}
	for _, child := range o {
		if s, ok := s.within(n, child); ok && !n.child[child].walk(s, o, yield) {
			return false
		}
	}
	return true
}
