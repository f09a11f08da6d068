package authority

import (
	"bytes"
	"encoding/binary"
	"slices"
)

// fanout keeps a chain node's index within four cache lines.
const fanout = 32

// A chain is a persistent B-tree of NSEC or NSEC3 sets, built for finding
// predecessors. The zero value is empty. Nodes split and vanish but never
// merge: a zone that shrinks much is built anew.
//
//	item: len(key)(2) key len(value)(4) value
type chain struct {
	// index holds, for each item, the four bytes of its key that follow the
	// shared prefix, and its offset in data. A search seldom reads the keys.
	index    []uint64
	data     []byte
	shared   int     // length of the prefix common to all keys here
	children []chain // nil in a leaf; else each child's least key is an item
}

// A chainEdit maps key to value, or removes key if value is nil.
type chainEdit struct{ key, value []byte }

func (c *chain) empty() bool { return len(c.index) == 0 }

func (c *chain) key(i int) []byte {
	item := c.data[uint32(c.index[i]):]
	return item[2 : 2+int(binary.LittleEndian.Uint16(item))]
}

func (c *chain) value(i int) []byte {
	rest := c.data[int(uint32(c.index[i]))+2+len(c.key(i)):]
	return rest[4 : 4+binary.LittleEndian.Uint32(rest)]
}

// floor returns the value of the greatest key that is at most key. A chain is a
// ring, so before the first key comes the last. It returns nil if c is empty.
func (c *chain) floor(key []byte) (value []byte, exact bool) {
	if c.empty() {
		return nil, false
	}
	for {
		// A key below the root's least is below every node's least.
		i := c.rank(key) - 1
		if i < 0 {
			i = len(c.index) - 1
		}
		if c.children == nil {
			return c.value(i), bytes.Equal(c.key(i), key)
		}
		c = &c.children[i]
	}
}

// rank returns how many of this node's keys are at most key.
func (c *chain) rank(key []byte) int {
	switch bytes.Compare(key[:min(len(key), c.shared)], c.data[2:2+c.shared]) {
	case -1:
		return 0
	case 1:
		return len(c.index)
	}
	want := abbreviate(key[c.shared:])
	low, high := 0, len(c.index)
	for low < high {
		i := int(uint(low+high) / 2)
		if got := uint32(c.index[i] >> 32); got < want || got == want && bytes.Compare(c.key(i), key) <= 0 {
			low = i + 1
		} else {
			high = i
		}
	}
	return low
}

// abbreviate returns a number that orders keys by their first four bytes.
func abbreviate(key []byte) uint32 {
	if len(key) >= 4 {
		return binary.BigEndian.Uint32(key)
	}
	var padded [4]byte
	copy(padded[:], key)
	return binary.BigEndian.Uint32(padded[:])
}

// with returns a copy of c after edits, which are sorted by key and distinct.
func (c *chain) with(edits []chainEdit) chain {
	level := c.edit(edits)
	for len(level) > 1 {
		level = newBranches(level)
	}
	if len(level) == 0 {
		return chain{}
	}
	root := level[0]
	for len(root.children) == 1 {
		root = root.children[0]
	}
	return root
}

// edit returns the nodes, all of c's height, that replace c.
func (c *chain) edit(edits []chainEdit) []chain {
	if len(edits) == 0 && !c.empty() {
		return []chain{*c}
	}
	if c.children == nil {
		return newLeaves(c.merge(edits))
	}
	children := make([]chain, 0, len(c.children)+1)
	for i := range c.children {
		n := len(edits)
		if i+1 < len(c.children) {
			n, _ = searchEdits(edits, c.key(i+1))
		}
		if n == 0 {
			children = append(children, c.children[i])
			continue
		}
		children = append(children, c.children[i].edit(edits[:n])...)
		edits = edits[n:]
	}
	return newBranches(children)
}

func searchEdits(edits []chainEdit, key []byte) (int, bool) {
	return slices.BinarySearchFunc(edits, key, func(e chainEdit, key []byte) int { return bytes.Compare(e.key, key) })
}

// merge returns the items of a leaf after edits.
func (c *chain) merge(edits []chainEdit) []chainEdit {
	items := make([]chainEdit, 0, len(c.index)+len(edits))
	for i := range c.index {
		n, replaced := searchEdits(edits, c.key(i))
		items, edits = append(items, edits[:n]...), edits[n:]
		if !replaced {
			items = append(items, chainEdit{c.key(i), c.value(i)})
		}
	}
	return slices.DeleteFunc(append(items, edits...), func(e chainEdit) bool { return e.value == nil })
}

// evenSize returns the size of the fewest equal nodes that hold n items.
func evenSize(n int) int {
	nodes := max(1, (n+fanout-1)/fanout)
	return max(1, (n+nodes-1)/nodes)
}

func newLeaves(items []chainEdit) (leaves []chain) {
	for part := range slices.Chunk(items, evenSize(len(items))) {
		leaves = append(leaves, packChain(part))
	}
	return leaves
}

func newBranches(children []chain) (branches []chain) {
	var items [fanout]chainEdit
	for part := range slices.Chunk(children, evenSize(len(children))) {
		for i := range part {
			items[i].key = part[i].key(0)
		}
		branch := packChain(items[:len(part)])
		branch.children = slices.Clone(part) // or it would keep its siblings' old children alive
		branches = append(branches, branch)
	}
	return branches
}

func packChain(items []chainEdit) chain {
	size := 0
	for _, item := range items {
		size += 6 + len(item.key) + len(item.value)
	}
	c := chain{index: make([]uint64, len(items)), data: make([]byte, 0, size)}
	first, last := items[0].key, items[len(items)-1].key
	for c.shared < len(first) && first[c.shared] == last[c.shared] {
		c.shared++
	}
	for i, item := range items {
		c.index[i] = uint64(abbreviate(item.key[c.shared:]))<<32 | uint64(len(c.data))
		c.data = append(binary.LittleEndian.AppendUint16(c.data, uint16(len(item.key))), item.key...)
		c.data = append(binary.LittleEndian.AppendUint32(c.data, uint32(len(item.value))), item.value...)
	}
	return c
}
