package blocks

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/loko-dns/loko/internal/atomicfile"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// A Folder keeps each block once for each keyspace that has it, and each value's
// tree in a file whose time says when the value was last wanted.
type Folder struct {
	data, trees, blocks string
	// collecting keeps a block from being counted on while it is being removed.
	collecting sync.RWMutex
	// reserving keeps two uploads from taking the same room under a quota.
	reserving sync.Mutex
}

// NewFolder returns the large values of a data folder. It makes nothing until the first comes.
func NewFolder(data string) *Folder {
	return &Folder{data: data, trees: filepath.Join(data, "large-values"), blocks: filepath.Join(data, "large-blocks")}
}

func (f *Folder) treePath(v Value) string { return filepath.Join(f.trees, v.String()) }

// ownPath is where a keyspace keeps its copy of a block. If keyspaces shared blocks,
// one could read another's private data by listing its hash.
func (f *Folder) ownPath(id keyspace.ID, hash tlog.Hash) string {
	return f.sharedPath(hash) + "." + id.String()
}

// sharedPath is where the first release kept a block, when all were public.
func (f *Folder) sharedPath(hash tlog.Hash) string {
	return filepath.Join(f.blocks, hex.EncodeToString(hash[:]))
}

// blockPath returns where a value's block is, if anywhere.
func (f *Folder) blockPath(v Value, hash tlog.Hash) string {
	own := f.ownPath(v.Keyspace, hash)
	if _, err := os.Stat(own); err != nil {
		return f.sharedPath(hash)
	}
	return own
}

// PutList makes a value wanted, and returns a byte for each block: 1 if it is lacking.
func (f *Folder) PutList(v Value, list List) (lacking []byte, err error) {
	if err := list.Check(v); err != nil {
		return nil, err
	}
	f.collecting.RLock()
	defer f.collecting.RUnlock()
	return f.lacking(v, list), storage(errors.Join(
		os.MkdirAll(f.trees, 0o700), os.MkdirAll(f.blocks, 0o700), atomicfile.SyncDir(f.data),
		atomicfile.SyncDir(f.blocks), // another upload may only just have named a block
		atomicfile.Write(f.treePath(v), list.tree())))
}

func (f *Folder) lacking(v Value, list List) []byte {
	lacking := make([]byte, v.Count())
	for i := range v.Count() {
		if info, err := os.Stat(f.blockPath(v, list.at(i))); err != nil || info.Size() != int64(v.BlockSize(i)) {
			lacking[i] = 1
		}
	}
	return lacking
}

// Lacking counts the blocks of a value that are not here.
func (f *Folder) Lacking(v Value) int64 {
	list, err := f.List(v)
	if err != nil {
		return v.Count()
	}
	return int64(bytes.Count(f.lacking(v, list), []byte{1}))
}

// Read answers a request that reads, and verifies the answer.
func (f *Folder) Read(r Request) ([]byte, error) {
	if r.Op == GetList {
		return f.List(r.Value)
	}
	answer, err := f.Block(r.Value, r.Index)
	if err == nil {
		_, err = r.Check(answer)
	}
	return answer, err
}

// PutBlock syncs a block, if it is the one that a wanted value lists.
func (f *Folder) PutBlock(v Value, index int64, block []byte) error {
	f.collecting.RLock()
	defer f.collecting.RUnlock()
	tree, err := os.Open(f.treePath(v))
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w: no upload of this value has begun", keyspace.ErrForged)
	} else if err != nil {
		return err
	}
	defer tree.Close()
	hash, err := nodes{tree}.leaf(index)
	if err != nil {
		return err
	}
	if len(block) != v.BlockSize(index) || tlog.RecordHash(block) != hash {
		return fmt.Errorf("%w: block %d is not the one listed", keyspace.ErrForged, index)
	}
	return storage(atomicfile.Write(f.ownPath(v.Keyspace, hash), block))
}

// List returns a value's list, verified.
func (f *Folder) List(v Value) (List, error) {
	tree, err := os.ReadFile(f.treePath(v))
	if err != nil {
		return nil, missing(err, "its list")
	}
	return listOf(v, tree)
}

// Block returns a block and its audit path. It removes one that is damaged, so
// that it counts as lacking and is stored again.
func (f *Folder) Block(v Value, index int64) ([]byte, error) {
	tree, err := os.Open(f.treePath(v))
	if err != nil {
		return nil, missing(err, "its list")
	}
	defer tree.Close()
	hash, proof, err := nodes{tree}.prove(v, index)
	if err != nil {
		return nil, err
	}
	path := f.blockPath(v, hash)
	block, err := os.ReadFile(path)
	if err != nil {
		return nil, missing(err, fmt.Sprint("block ", index))
	}
	if tlog.RecordHash(block) != hash {
		return nil, errors.Join(fmt.Errorf("%w: block %d is damaged", ErrMissing, index), os.Remove(path))
	}
	return append(block, proof...), nil
}

func missing(err error, what string) error {
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w: %s was collected, lost or never stored", ErrMissing, what)
	}
	return err
}

func storage(err error) error {
	if err != nil {
		return fmt.Errorf("%w: %w", overlay.ErrStorage, err)
	}
	return nil
}
