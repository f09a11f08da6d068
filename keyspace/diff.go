package keyspace

import (
	"bytes"
	"iter"
	"slices"
)

// Diff returns, in key order, the edits that turn one whole tree into another.
// Its cost follows their number.
func Diff(from, to Tree) iter.Seq[Edit] {
	return func(yield func(Edit) bool) {
		old, next := newCursor(from), newCursor(to)
		for {
			align(&old, &next)
			if len(old.entries)+len(next.entries) == 0 {
				return
			}
			if e, differs := step(&old, &next); differs && !yield(e) {
				return
			}
		}
	}
}

// A cursor is the rest of a tree: some entries, then a stack of subtrees.
type cursor struct {
	entries []packed
	stack   []*node
}

func newCursor(t Tree) cursor {
	if t.root == nil {
		return cursor{}
	}
	return cursor{stack: []*node{t.root}}
}

// subtree returns what comes next, if that is a subtree.
func (c *cursor) subtree() *node {
	if len(c.entries) > 0 || len(c.stack) == 0 {
		return nil
	}
	return c.stack[len(c.stack)-1]
}

func (c *cursor) skip() { c.stack = c.stack[:len(c.stack)-1] }

func (c *cursor) open() {
	n := c.subtree()
	c.skip()
	if n.isBranch() {
		c.stack = append(c.stack, n.child[1], n.child[0])
	} else {
		c.entries = n.entries()
	}
}

// align skips equal subtrees until each cursor is at an entry or at its end.
func align(a, b *cursor) {
	for {
		switch x, y := a.subtree(), b.subtree(); {
		case x == nil && y == nil:
			return
		case x != nil && y != nil && x.hash == y.hash:
			a.skip()
			b.skip()
		case y == nil || x != nil && x.count >= y.count:
			a.open()
		default:
			b.open()
		}
	}
}

// step moves past the lowest key, and returns its edit if the trees differ there.
func step(old, next *cursor) (e Edit, differs bool) {
	order := len(next.entries) - len(old.entries)
	if len(old.entries) > 0 && len(next.entries) > 0 {
		order = bytes.Compare(old.entries[0].key(), next.entries[0].key())
	}
	if order < 0 {
		e = Edit{Key: old.entries[0].key(), Delete: true}
		old.entries = old.entries[1:]
		return e, true
	}
	e, _ = next.entries[0].unpack()
	differs = order > 0 || !slices.Equal(old.entries[0], next.entries[0])
	next.entries = next.entries[1:]
	if order == 0 {
		old.entries = old.entries[1:]
	}
	return e, differs
}
