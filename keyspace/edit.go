package keyspace

import (
	"bytes"
	"fmt"
	"slices"
	"sort"
)

// Apply returns the tree after edits, which may come in any order. Of several
// for one key, the last counts.
func (t Tree) Apply(edits []Edit) (Tree, error) {
	r, err := newRun(edits)
	if err != nil {
		return Tree{}, err
	}
	return t.apply(r.split(len(edits)))
}

func (t Tree) apply(edits []packed) (Tree, error) {
	root, err := t.root.apply(edits)
	if err != nil {
		return Tree{}, err
	}
	t = Tree{root}
	if t.Size() > MaxTreeSize {
		return Tree{}, fmt.Errorf("%w: the keyspace would have %d bytes, and the limit is %d",
			ErrTooLarge, t.Size(), int64(MaxTreeSize))
	}
	return t, nil
}

// apply returns a subtree after sorted edits, and may overwrite them.
func (n *node) apply(edits []packed) (*node, error) {
	switch {
	case len(edits) == 0:
		return n, nil
	case n == nil:
		return build(puts(edits)), nil
	case n.isPruned():
		return nil, ErrPruned
	case !n.isBranch():
		return build(merge(n, edits)), nil
	}
	var starts [3]int // of the edits in child 0, in child 1 and after both
	for side := range starts {
		starts[side] = sort.Search(len(edits), func(i int) bool { return n.side(edits[i].key()) >= side })
	}
	var child [2]*node
	for i := range child {
		var err error
		if child[i], err = n.child[i].apply(edits[starts[i]:starts[i+1]]); err != nil {
			return nil, err
		}
	}
	inner := join(n.data, int(n.bit), child[0], child[1])
	return graft(puts(edits[:starts[0]]), inner, n.data, puts(edits[starts[2]:])), nil
}

func puts(edits []packed) []packed { return slices.DeleteFunc(edits, packed.deletes) }

// merge returns the entries of a bucket after edits.
func merge(bucket *node, edits []packed) []packed {
	merged := make([]packed, 0, int(bucket.count)+len(edits))
	for p := range run(bucket.data).all() {
		order := -1
		for len(edits) > 0 && order < 0 {
			order = bytes.Compare(edits[0].key(), p.key())
			if order <= 0 {
				merged, edits = append(merged, edits[0]), edits[1:]
			}
		}
		if order != 0 {
			merged = append(merged, p)
		}
	}
	return puts(append(merged, edits...))
}

// graft puts a subtree between entries that lie outside its prefix.
func graft(before []packed, inner *node, prefix []byte, after []packed) *node {
	first, last := prefix, prefix
	switch {
	case inner == nil:
		return build(slices.Concat(before, after))
	case len(before)+len(after) == 0:
		return inner
	}
	if len(before) > 0 {
		first = before[0].key()
	}
	if len(after) > 0 {
		last = after[len(after)-1].key()
	}
	bit := critBit(first, last)
	if bitAt(prefix, bit) == 0 {
		i := firstSet(after, bit)
		return join(prefix, bit, graft(before, inner, prefix, after[:i]), build(after[i:]))
	}
	i := firstSet(before, bit)
	return join(prefix, bit, build(before[:i]), graft(before[i:], inner, prefix, after))
}
