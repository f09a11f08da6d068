package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"os"
)

// bbolt trusts its file: one wrong page number can send it into a recursion
// that no recover catches. So the file's structure is checked here first.
// These constants describe version 2 of bbolt's format.
const (
	pageSize       = 4096
	pageHeaderSize = 16 // number (8), kind (2), elements (2), further pages (4)
	elementSize    = 16
	bucketSize     = 16 // root page (8), sequence (8)
	branchPage     = 1
	leafPage       = 2
	bucketElement  = 1
	boltMagic      = 0xED0CDAED

	// Offsets in a meta page.
	metaMagic    = 16
	metaRoot     = 32
	metaPages    = 56
	metaTxID     = 64
	metaChecksum = 72

	// maxDepth is more than a tree with two children to a branch can reach.
	maxDepth = 64
)

var native = binary.NativeEndian

// A header is bbolt's two meta pages, which commits overwrite in turn.
type header [2 * pageSize]byte

// readHeader insists on both meta pages. Given one, bbolt would carry on, and
// might silently drop the last acknowledged commit.
func readHeader(f *os.File) (*header, error) {
	h := new(header)
	if _, err := f.ReadAt(h[:], 0); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if native.Uint32(h[metaMagic:]) != boltMagic && native.Uint32(h[pageSize+metaMagic:]) != boltMagic {
		return nil, damaged("%s is not, or is no longer, a LOKO store", fileName)
	}
	for _, meta := range [][]byte{h[:pageSize], h[pageSize:]} {
		sum := fnv.New64a()
		sum.Write(meta[metaMagic:metaChecksum])
		if sum.Sum64() != native.Uint64(meta[metaChecksum:]) {
			return nil, damaged("the header of %s fails its checksum", fileName)
		}
	}
	return h, nil
}

func (h *header) newest() []byte {
	if native.Uint64(h[metaTxID:]) > native.Uint64(h[pageSize+metaTxID:]) {
		return h[:pageSize]
	}
	return h[pageSize:]
}

// checkFile checks that the pages in use form trees with their keys in order.
func checkFile(f *os.File) error {
	h, err := readHeader(f)
	if err != nil {
		return err
	}
	info, err := f.Stat()
	if err != nil {
		return err
	}
	meta := h.newest()
	pages := native.Uint64(meta[metaPages:])
	if pages > uint64(info.Size())/pageSize {
		return damaged("%s is cut short: it has %d of %d pages", fileName, info.Size()/pageSize, pages)
	}
	c := checker{file: f, seen: make([]bool, pages)}
	return c.page(native.Uint64(meta[metaRoot:]), place{root: true})
}

type checker struct {
	file    *os.File
	seen    []bool
	buffers [maxDepth][]byte // one for each depth
}

// A place is what a page's ancestors say about it.
type place struct {
	first, limit []byte // its first key, and one above its last; nil if unknown
	depth        int
	root         bool // in the root bucket, which holds buckets and alone may
}

var errPage = errors.New("bad page")

func (c *checker) page(number uint64, at place) error {
	page, err := c.read(number, at.depth)
	if err == nil {
		err = c.node(page, at)
	}
	if errors.Is(err, errPage) {
		return damaged("page %d of %s is malformed", number, fileName)
	}
	return err
}

// read returns a page together with those that continue it.
func (c *checker) read(number uint64, depth int) ([]byte, error) {
	if depth == maxDepth || number < 2 || number >= uint64(len(c.seen)) {
		return nil, errPage
	}
	page, err := c.fetch(number, 1, depth)
	if err != nil {
		return nil, err
	}
	count := 1 + uint64(native.Uint32(page[12:]))
	if native.Uint64(page) != number || count > uint64(len(c.seen))-number {
		return nil, errPage
	}
	for n := number; n < number+count; n++ {
		if c.seen[n] {
			return nil, errPage
		}
		c.seen[n] = true
	}
	if count == 1 {
		return page, nil
	}
	return c.fetch(number, count, depth)
}

func (c *checker) fetch(number, count uint64, depth int) ([]byte, error) {
	if uint64(len(c.buffers[depth])) < count*pageSize {
		c.buffers[depth] = make([]byte, count*pageSize)
	}
	page := c.buffers[depth][:count*pageSize]
	if _, err := c.file.ReadAt(page, int64(number*pageSize)); err != nil {
		return nil, fmt.Errorf("read page %d: %w", number, err)
	}
	return page, nil
}

// node checks a page's elements from last to first, so that each key is the
// limit of the one before.
func (c *checker) node(page []byte, at place) error {
	if len(page) < pageHeaderSize {
		return errPage
	}
	kind, count := native.Uint16(page[8:]), int(native.Uint16(page[10:]))
	if kind != leafPage && (kind != branchPage || count == 0) || pageHeaderSize+count*elementSize > len(page) {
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
			err = c.page(e.child, place{e.key, limit, at.depth + 1, at.root})
		case at.root && e.flags == bucketElement:
			err = c.bucket(e.value, at.depth+1)
		case at.root || e.flags != 0:
			err = errPage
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

// bucket checks a bucket, whose single leaf may lie inline after its header.
func (c *checker) bucket(value []byte, depth int) error {
	if len(value) < bucketSize || depth == maxDepth {
		return errPage
	}
	if root := native.Uint64(value); root != 0 {
		return c.page(root, place{depth: depth})
	}
	inline := value[bucketSize:]
	if len(inline) < pageHeaderSize || native.Uint64(inline) != 0 || native.Uint16(inline[8:]) != leafPage {
		return errPage
	}
	return c.node(inline, place{depth: depth})
}

type element struct {
	key   []byte
	child uint64 // in a branch
	flags uint32 // in a leaf
	value []byte // in a leaf
}

// parseElement reads the element at the start of b, the rest of a page.
func parseElement(b []byte, kind uint16) (e element, ok bool) {
	word := func(i int) uint64 { return uint64(native.Uint32(b[4*i:])) }
	var offset, keySize, valueSize uint64
	if kind == branchPage {
		offset, keySize, e.child = word(0), word(1), native.Uint64(b[8:])
	} else {
		e.flags, offset, keySize, valueSize = native.Uint32(b), word(1), word(2), word(3)
	}
	if keySize == 0 || offset+keySize+valueSize > uint64(len(b)) {
		return e, false
	}
	e.key, e.value = b[offset:][:keySize], b[offset+keySize:][:valueSize]
	return e, true
}
