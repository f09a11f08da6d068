// Package blocks is the blocks of large values: their proofs, the requests that
// move them, and the folder that keeps them. docs/reference/large-values.md is the guide.
package blocks

import (
	"encoding/hex"
	"errors"
	"fmt"
	"iter"
	"strconv"
	"strings"

	"github.com/loko-dns/loko/keyspace"
)

// ErrMissing means that a value's blocks, or one of them, are not kept.
var ErrMissing = errors.New("the value's blocks are not kept")

// A Value is a large value of one keyspace.
type Value struct {
	Keyspace keyspace.ID
	keyspace.Large
}

// Count returns how many blocks the value has.
func (v Value) Count() int64 { return (v.Size + keyspace.BlockSize - 1) / keyspace.BlockSize }

// BlockSize returns the size of one of them.
func (v Value) BlockSize(index int64) int {
	return int(min(keyspace.BlockSize, v.Size-index*keyspace.BlockSize))
}

// String names the value in paths and in the folder.
func (v Value) String() string { return fmt.Sprintf("%s.%x.%d", v.Keyspace, v.Root[:], v.Size) }

// ParseValue undoes [Value.String].
func ParseValue(name string) (Value, error) {
	if parts := strings.SplitN(name, ".", 3); len(parts) == 3 {
		id, idErr := keyspace.ParseID(parts[0])
		root, rootErr := hex.DecodeString(parts[1])
		size, sizeErr := strconv.ParseInt(parts[2], 10, 64)
		large := keyspace.BlockSize < size && size <= keyspace.MaxLargeSize
		if errors.Join(idErr, rootErr, sizeErr) == nil && len(root) == hashSize && large {
			return Value{id, keyspace.Large{Size: size, Root: keyspace.Hash(root)}}, nil
		}
	}
	return Value{}, fmt.Errorf("%w: %.160q does not name a large value: write KEYSPACE.ROOT.SIZE",
		keyspace.ErrMalformed, name)
}

// In returns the names and the large values of a whole state's entries.
func In(s *keyspace.State) iter.Seq2[string, Value] {
	return func(yield func(string, Value) bool) {
		entries, _ := s.Tree().Scan(keyspace.Prefix(keyspace.PlainKey(""))) // the state is whole
		for key, stored := range entries {
			plain, _ := keyspace.ParsePlain(stored) // what cannot be read has no blocks
			if plain.Large != nil && !yield(keyspace.PlainName(key), Value{s.ID(), *plain.Large}) {
				return
			}
		}
	}
}

// An Op is what a [Request] asks for.
type Op string

// The body and the answer of each are in docs/reference/large-values.md.
const (
	GetList  Op = "list"
	GetBlock Op = "block"
	PutList  Op = "upload"
	PutBlock Op = "store"
)

// MaxBody bounds a request's body, and its answer: the longest list and an upload.
const MaxBody = keyspace.MaxLargeSize/keyspace.BlockSize*hashSize + 1<<10

// A Request is the same from a client to a proxy as from that to a replica of the blocks.
type Request struct {
	Op    Op
	Value Value
	Index int64 // of a block
	Body  []byte
}

// Writes reports whether the request is for all replicas, and not just any one.
func (r Request) Writes() bool { return r.Op == PutList || r.Op == PutBlock }

// Path returns all of the request but its body.
func (r Request) Path() string { return fmt.Sprintf("%s/%s/%d", r.Op, r.Value, r.Index) }

// ParseRequest undoes [Request.Path].
func ParseRequest(path string, body []byte) (Request, error) {
	op, path, _ := strings.Cut(path, "/")
	name, number, _ := strings.Cut(path, "/")
	value, err := ParseValue(name)
	if err != nil {
		return Request{}, err
	}
	index, err := strconv.ParseInt(number, 10, 64)
	if err != nil || index < 0 || index >= value.Count() {
		return Request{}, fmt.Errorf("%w: the value's blocks run from 0 to %d", keyspace.ErrMalformed, value.Count()-1)
	}
	return Request{Op(op), value, index, body}, nil
}

// Check verifies the answer to a request that reads, and returns the list or the
// block without its proof.
func (r Request) Check(answer []byte) ([]byte, error) {
	if r.Op == GetList {
		return answer, List(answer).Check(r.Value)
	}
	return checkBlock(r.Value, r.Index, answer)
}
