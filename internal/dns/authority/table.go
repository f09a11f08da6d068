package authority

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"hash/maphash"
	"math/bits"
	"slices"
)

const (
	// pageNames is the most names that a page of a new table holds on average.
	// Larger pages keep the directory in cache; smaller ones are cheaper to copy.
	pageNames = 64
	// slack is how far that average may drift before the table is built anew.
	slack = 4
	// shelfPages is the size of the pieces in which the directory is copied.
	shelfPages = 128
	slotSize   = 8
)

// seed keeps owners and clients from choosing names that collide.
var seed = maphash.MakeSeed()

// A table is a persistent hash table from names to nodes. The low bits of a
// hash choose a page and the high bits a slot in it, so a lookup misses the
// cache about twice: at the slot and at the entry. A change copies one page,
// its shelf and the short list of shelves.
type table struct {
	shelves [][]page
	mask    uint32 // the number of pages, less one
	size    int
}

// A page is an open-addressed table and its entries in one block, which the
// garbage collector need not scan.
//
//	page:  slot... entry...
//	slot:  high half of the hash(4) offset of the entry(4), or zeros
//	entry: len(key)(1) key len(node)(4) node
type page struct {
	data  []byte
	slots uint32
}

func (t *table) get(key []byte) node {
	hash := maphash.Bytes(seed, key)
	number := uint32(hash) & t.mask
	p, tag := &t.shelves[number/shelfPages][number%shelfPages], uint32(hash>>32)
	for i := p.home(tag); ; i = p.after(i) {
		slotTag, offset := p.slot(i)
		if offset == 0 {
			return nil
		}
		if slotTag == tag {
			if e := entry(p.data[offset:]); bytes.Equal(e.key(), key) {
				return e.node()
			}
		}
	}
}

func (p *page) home(tag uint32) uint32 { return uint32(uint64(tag) * uint64(p.slots) >> 32) }

func (p *page) after(i uint32) uint32 {
	if i+1 == p.slots {
		return 0
	}
	return i + 1
}

func (p *page) slot(i uint32) (tag, offset uint32) {
	s := binary.LittleEndian.Uint64(p.data[i*slotSize:])
	return uint32(s >> 32), uint32(s)
}

// An entry is a packed key and node, and whatever follows them.
type entry []byte

func (e entry) key() []byte { return e[1 : 1+int(e[0])] }

func (e entry) size() int { return 5 + int(e[0]) + int(binary.LittleEndian.Uint32(e[1+int(e[0]):])) }

func (e entry) node() node { return node(e[5+int(e[0]) : e.size()]) }

// A tableEdit puts or removes an entry. Its size is exact.
type tableEdit struct {
	hash   uint64
	entry  entry
	remove bool
}

// newTableEdit returns the edit that maps key to n, or removes key if n is nil.
func newTableEdit(a *arena, key []byte, n node) tableEdit {
	e := append(append(a.take(5+len(key)+len(n)), byte(len(key))), key...)
	e = append(binary.LittleEndian.AppendUint32(e, uint32(len(n))), n...)
	return tableEdit{maphash.Bytes(seed, key), e, n == nil}
}

func newPage(puts []tableEdit) page {
	p := page{slots: uint32(len(puts) + len(puts)/2 + 1)} // an empty slot ends every probe
	size := int(p.slots) * slotSize
	for _, e := range puts {
		size += len(e.entry)
	}
	p.data = make([]byte, p.slots*slotSize, size)
	for _, e := range puts {
		i := p.home(uint32(e.hash >> 32))
		for _, offset := p.slot(i); offset != 0; _, offset = p.slot(i) {
			i = p.after(i)
		}
		binary.LittleEndian.PutUint64(p.data[i*slotSize:], e.hash>>32<<32|uint64(len(p.data)))
		p.data = append(p.data, e.entry...)
	}
	return p
}

// newTable returns a table of the given entries, whose keys are distinct.
func newTable(puts []tableEdit) table {
	count := 1 << bits.Len(uint(len(puts)/pageNames))
	t := table{mask: uint32(count - 1), size: len(puts)}
	// A counting sort by page. It leaves starts[i] at the start of page i.
	starts := make([]int, count+1)
	for _, e := range puts {
		starts[t.pageOf(e)]++
	}
	for i := range count {
		starts[i+1] += starts[i]
	}
	sorted := make([]uint32, len(puts)) // indexes: a copy of puts would add to a first load's peak
	for i, e := range puts {
		starts[t.pageOf(e)]--
		sorted[starts[t.pageOf(e)]] = uint32(i)
	}
	var pagePuts []tableEdit
	for first := 0; first < count; first += shelfPages {
		shelf := make([]page, min(count, shelfPages))
		for i := range shelf {
			pagePuts = pagePuts[:0]
			for _, index := range sorted[starts[first+i]:starts[first+i+1]] {
				pagePuts = append(pagePuts, puts[index])
			}
			shelf[i] = newPage(pagePuts)
		}
		t.shelves = append(t.shelves, shelf)
	}
	return t
}

func (t *table) pageOf(e tableEdit) uint32 { return uint32(e.hash) & t.mask }

// balanced reports whether the number of pages still suits the number of names.
func (t *table) balanced() bool {
	ideal := int(t.mask+1) * pageNames
	return t.size <= ideal*slack && (t.mask == 0 || t.size >= ideal/2/slack)
}

// with returns a copy of t after edits, whose keys are distinct. It reorders them.
func (t *table) with(edits []tableEdit) table {
	next := table{slices.Clone(t.shelves), t.mask, t.size}
	slices.SortFunc(edits, func(a, b tableEdit) int { return cmp.Compare(t.pageOf(a), t.pageOf(b)) })
	var puts []tableEdit
	for len(edits) > 0 {
		number, n := t.pageOf(edits[0]), 1
		for n < len(edits) && t.pageOf(edits[n]) == number {
			n++
		}
		shelf := &next.shelves[number/shelfPages]
		if &(*shelf)[0] == &t.shelves[number/shelfPages][0] {
			*shelf = slices.Clone(*shelf)
		}
		p := &(*shelf)[number%shelfPages]
		puts = p.appendEntries(puts[:0])
		next.size -= len(puts)
		puts = mergeEdits(puts, edits[:n])
		next.size += len(puts)
		*p, edits = newPage(puts), edits[n:]
	}
	return next
}

// appendEntries appends the page's entries, with the half of each hash that it keeps.
func (p *page) appendEntries(dst []tableEdit) []tableEdit {
	for i := range p.slots {
		if tag, offset := p.slot(i); offset != 0 {
			e := entry(p.data[offset:])
			dst = append(dst, tableEdit{hash: uint64(tag) << 32, entry: e[:e.size()]})
		}
	}
	return dst
}

func mergeEdits(puts, edits []tableEdit) []tableEdit {
	puts = slices.DeleteFunc(puts, func(old tableEdit) bool {
		return slices.ContainsFunc(edits, func(e tableEdit) bool {
			return e.hash>>32 == old.hash>>32 && bytes.Equal(e.entry.key(), old.entry.key())
		})
	})
	for _, e := range edits {
		if !e.remove {
			puts = append(puts, e)
		}
	}
	return puts
}

// An arena cuts short-lived slices from blocks, to spare an allocation each.
type arena struct{ block []byte }

const maxArenaBlock = 1 << 20

// take returns an empty slice with room for n bytes.
func (a *arena) take(n int) []byte {
	if cap(a.block)-len(a.block) < n {
		a.block = make([]byte, 0, max(n, min(2*cap(a.block), maxArenaBlock)))
	}
	start := len(a.block)
	a.block = a.block[:start+n]
	return a.block[start : start : start+n]
}
