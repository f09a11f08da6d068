package boltfile

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"syscall"
)

const (
	pageHeaderSize = 16 // number (8), kind (2), elements (2), further pages (4)
	elementSize    = 16
	bucketSize     = 16 // root page (8), sequence (8)
	branchPage     = 1
	leafPage       = 2
	freeListPage   = 16
	bucketElement  = 1
	// noFreeList stands for the page of a free list that is not stored.
	noFreeList = math.MaxUint64

	// maxDepth is more than a tree with two children to a branch can reach.
	maxDepth = 64
)

// A walker follows a file's pages from its root, and meets each at most once.
type walker struct {
	file     File
	pageSize uint64
	seen     []bool           // for each page that is both allocated and in the file
	buffers  [maxDepth][]byte // one for each depth
	// salvage, if set, is given each key and value, and bad pages are passed over.
	salvage func(bucket string, key, value []byte)
}

func newWalker(f File, m meta) (*walker, error) {
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	pages := min(m.word(metaPages), uint64(info.Size())/m.pageSize())
	return &walker{file: f, pageSize: m.pageSize(), seen: make([]bool, pages)}, nil
}

// A place is what a page's ancestors say about it.
type place struct {
	first, limit []byte // its first key, and one above its last; nil if unknown
	depth        int
	root         bool // in the root bucket, which holds buckets and alone may
	bucket       string
}

var errPage = errors.New("bad page")

func (w *walker) page(number uint64, at place) error {
	page, err := w.read(number, at.depth)
	if err == nil {
		err = w.node(page, at)
	}
	return w.explain(number, err)
}

func (w *walker) explain(number uint64, err error) error {
	unreadable := errors.Is(err, syscall.EIO)
	switch {
	case !unreadable && !errors.Is(err, errPage):
		return err
	case w.salvage != nil:
		return nil
	case unreadable:
		return damage(w.file, "has a page that cannot be read, number %d: %v", number, syscall.EIO)
	}
	return damage(w.file, "has a malformed page, number %d", number)
}

// freeList checks a stored free list, once the pages in use have been seen.
// bbolt would write over any of those that it lists.
func (w *walker) freeList(number uint64) error {
	if number == noFreeList {
		return nil
	}
	page, err := w.read(number, 0)
	if err == nil {
		err = w.markFree(page)
	}
	return w.explain(number, err)
}

func (w *walker) markFree(page []byte) error {
	count := uint64(native.Uint16(page[10:]))
	list := page[pageHeaderSize:]
	if count == math.MaxUint16 { // a longer list starts with its count
		count = native.Uint64(list)
		list = list[8:]
	}
	if native.Uint16(page[8:]) != freeListPage || count > uint64(len(list)/8) {
		return errPage
	}
	for i := range count {
		free := native.Uint64(list[8*i:])
		if free < 2 || free >= uint64(len(w.seen)) || w.seen[free] {
			return errPage
		}
		w.seen[free] = true
	}
	return nil
}

// read returns a page together with those that continue it.
func (w *walker) read(number uint64, depth int) ([]byte, error) {
	if depth == maxDepth || number < 2 || number >= uint64(len(w.seen)) {
		return nil, errPage
	}
	page, err := w.fetch(number, 1, depth)
	if err != nil {
		return nil, err
	}
	count := 1 + uint64(native.Uint32(page[12:]))
	if native.Uint64(page) != number || count > uint64(len(w.seen))-number {
		return nil, errPage
	}
	for n := number; n < number+count; n++ {
		if w.seen[n] {
			return nil, errPage
		}
		w.seen[n] = true
	}
	if count == 1 {
		return page, nil
	}
	return w.fetch(number, count, depth)
}

func (w *walker) fetch(number, count uint64, depth int) ([]byte, error) {
	if uint64(len(w.buffers[depth])) < count*w.pageSize {
		w.buffers[depth] = make([]byte, count*w.pageSize)
	}
	page := w.buffers[depth][:count*w.pageSize]
	if _, err := w.file.ReadAt(page, int64(number*w.pageSize)); err != nil {
		return nil, fmt.Errorf("read page %d: %w", number, err)
	}
	return page, nil
}

// node checks a page's elements from last to first, so that each key is the
// limit of the one before.
func (w *walker) node(page []byte, at place) error {
	if len(page) < pageHeaderSize {
		return errPage
	}
	kind, count := native.Uint16(page[8:]), int(native.Uint16(page[10:]))
	if kind != leafPage && (kind != branchPage || count == 0) || pageHeaderSize+count*elementSize > len(page) {
		return errPage
	}
	if !countFits(page, kind, count) {
		return errPage
	}
	limit := at.limit
	for i := count - 1; i >= 0; i-- {
		e, ok := parseElement(page[pageHeaderSize+i*elementSize:], kind)
		if !ok || limit != nil && bytes.Compare(e.key, limit) >= 0 {
			return errPage
		}
		var err error
		switch {
		case kind == branchPage:
			err = w.page(e.child, place{e.key, limit, at.depth + 1, at.root, at.bucket})
		case at.root && e.flags == bucketElement:
			err = w.bucket(e.value, place{depth: at.depth + 1, bucket: string(e.key)})
		case at.root || e.flags != 0:
			err = errPage
		case w.salvage != nil:
			w.salvage(at.bucket, e.key, e.value)
		}
		if err != nil {
			return err
		}
		limit = e.key
	}
	if at.first != nil && !bytes.Equal(at.first, limit) {
		return errPage
	}
	return nil
}

// countFits notices a count that has shrunk, which would hide the last keys.
// The first key follows the last element, and an empty bucket is always inline.
func countFits(page []byte, kind uint16, count int) bool {
	if count == 0 {
		return len(page) == pageHeaderSize
	}
	first, ok := parseElement(page[pageHeaderSize:], kind)
	return ok && first.offset == uint64(count*elementSize)
}

// bucket checks a bucket, whose single leaf may lie inline after its header.
func (w *walker) bucket(value []byte, at place) error {
	if len(value) < bucketSize || at.depth == maxDepth {
		return errPage
	}
	if root := native.Uint64(value); root != 0 {
		return w.page(root, at)
	}
	inline := value[bucketSize:]
	if len(inline) < pageHeaderSize || native.Uint64(inline) != 0 || native.Uint16(inline[8:]) != leafPage {
		return errPage
	}
	return w.node(inline, at)
}

type element struct {
	offset uint64 // of the key, from the element
	key    []byte
	child  uint64 // in a branch
	flags  uint32 // in a leaf
	value  []byte // in a leaf
}

// parseElement reads the element at the start of b, the rest of a page.
func parseElement(b []byte, kind uint16) (e element, ok bool) {
	word := func(i int) uint64 { return uint64(native.Uint32(b[4*i:])) }
	var keySize, valueSize uint64
	if kind == branchPage {
		e.offset, keySize, e.child = word(0), word(1), native.Uint64(b[8:])
	} else {
		e.flags, e.offset, keySize, valueSize = native.Uint32(b), word(1), word(2), word(3)
	}
	if keySize == 0 || e.offset+keySize+valueSize > uint64(len(b)) {
		return e, false
	}
	e.key, e.value = b[e.offset:][:keySize], b[e.offset+keySize:][:valueSize]
	return e, true
}
