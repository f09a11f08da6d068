// Package boltfile reads bbolt files without bbolt, which trusts them. A short
// file makes its mapping fault, and one wrong page number can send it into a
// recursion that no recover catches. So call [Check] before bbolt opens a file.
//
// It reads version 2 of bbolt's format.
package boltfile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"io/fs"
	"path/filepath"
	"syscall"
)

const (
	usualPageSize = 4096
	minPageSize   = 1 << 10
	maxPageSize   = 64 << 10
	magic         = 0xED0CDAED

	// Offsets in a meta page.
	metaMagic    = 16
	metaPageSize = 24
	metaRoot     = 32
	metaFreeList = 48
	metaPages    = 56
	metaTxID     = 64
	metaChecksum = 72
)

var native = binary.NativeEndian

// A File is an open file, such as an [os.File].
type File interface {
	io.ReaderAt
	Name() string
	Stat() (fs.FileInfo, error)
}

// A Damage says how a file differs from what bbolt writes, or which part the disk cannot read.
type Damage string

func (d Damage) Error() string { return string(d) }

func damage(f File, format string, args ...any) Damage {
	return Damage(filepath.Base(f.Name()) + " " + fmt.Sprintf(format, args...))
}

// A Header is the two meta pages that start a file. Commits overwrite them in turn.
type Header []byte

// ReadHeader insists on both meta pages. Given one, bbolt would carry on, and
// might silently drop the last acknowledged commit.
func ReadHeader(f File) (Header, error) {
	h, err := readHeader(f)
	if errors.Is(err, syscall.EIO) {
		return nil, damage(f, "has a header that cannot be read: %v", syscall.EIO)
	}
	if err != nil {
		return nil, err
	}
	first, second := h.metas()
	switch {
	case !first.hasMagic() && !second.hasMagic():
		return nil, damage(f, "is not, or is no longer, a database")
	case !first.sound() || !second.sound():
		return nil, damage(f, "has a header that fails its checksum")
	}
	return h, nil
}

// readHeader returns zeros for what a short file lacks.
func readHeader(f File) (Header, error) {
	h := make(Header, 2*usualPageSize)
	_, err := f.ReadAt(h, 0)
	if first := meta(h); first.sound() && first.pageSize() != usualPageSize {
		h = make(Header, 2*first.pageSize())
		_, err = f.ReadAt(h, 0)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	return h, nil
}

func (h Header) metas() (first, second meta) { return meta(h[:len(h)/2]), meta(h[len(h)/2:]) }

// newest returns the sound meta page of the latest commit, or nil.
func (h Header) newest() meta {
	first, second := h.metas()
	switch {
	case first.sound() && (!second.sound() || first.word(metaTxID) > second.word(metaTxID)):
		return first
	case second.sound():
		return second
	}
	return nil
}

// A meta page describes the file as of one commit.
type meta []byte

func (m meta) word(offset int) uint64 { return native.Uint64(m[offset:]) }
func (m meta) pageSize() uint64       { return uint64(native.Uint32(m[metaPageSize:])) }
func (m meta) hasMagic() bool         { return native.Uint32(m[metaMagic:]) == magic }

func (m meta) sound() bool {
	sum := fnv.New64a()
	sum.Write(m[metaMagic:metaChecksum])
	return sum.Sum64() == m.word(metaChecksum) && m.pageSize() >= minPageSize && m.pageSize() <= maxPageSize
}

// Check returns a [Damage] unless the pages in use form trees with their keys in
// order, and none of them is listed as free. It does not vouch for values.
func Check(f File) error {
	h, err := ReadHeader(f)
	if err != nil {
		return err
	}
	m := h.newest()
	w, err := newWalker(f, m)
	if err != nil {
		return err
	}
	if uint64(len(w.seen)) < m.word(metaPages) {
		return damage(f, "is cut short: it has %d of %d pages", len(w.seen), m.word(metaPages))
	}
	if err := w.page(m.word(metaRoot), place{root: true}); err != nil {
		return err
	}
	return w.freeList(m.word(metaFreeList))
}

// Salvage visits the keys and values that can still be reached in a damaged
// file, each bucket's from last to first. They are valid only during the call.
func Salvage(f File, visit func(bucket string, key, value []byte)) error {
	h, err := readHeader(f)
	if errors.Is(err, syscall.EIO) {
		return nil
	}
	if err != nil {
		return err
	}
	m := h.newest()
	if m == nil {
		return nil
	}
	w, err := newWalker(f, m)
	if err != nil {
		return err
	}
	w.salvage = visit
	return w.page(m.word(metaRoot), place{root: true})
}
