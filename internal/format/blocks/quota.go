package blocks

import (
	"encoding/binary"
	"fmt"
	"math"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/loko-dns/loko/keyspace"
)

func quotaKey(id keyspace.ID) []byte { return append([]byte("q"), id[:]...) }

// QuotaSpan returns the span of a directory that [Quota] reads.
func QuotaSpan(id keyspace.ID) keyspace.Span { return keyspace.Key(quotaKey(id)) }

// SetQuota returns the edit of a directory that limits a keyspace's large values. Zero lifts the limit.
func SetQuota(id keyspace.ID, size int64) keyspace.Edit {
	if size == 0 {
		return keyspace.Edit{Key: quotaKey(id), Delete: true}
	}
	return keyspace.Edit{Key: quotaKey(id), Value: binary.BigEndian.AppendUint64(nil, uint64(size))}
}

// Quota returns how many bytes a keyspace's large values may take, or zero for no limit.
func Quota(d keyspace.Directory, id keyspace.ID) (int64, error) {
	value, found, err := d.Tree().Get(quotaKey(id))
	if err != nil || !found {
		return 0, err
	}
	if len(value) < 8 { // later releases may add to it
		return 0, fmt.Errorf("%w: the quota of keyspace %s: set it again", keyspace.ErrMalformed, id)
	}
	return int64(min(binary.BigEndian.Uint64(value), math.MaxInt64)), nil
}

// PutListWithin is [Folder.PutList], but refuses a new value that would take its keyspace over
// a quota, unless that is zero. A list reserves room for all its blocks until it is collected.
func (f *Folder) PutListWithin(quota int64, v Value, list List) (lacking []byte, err error) {
	if quota == 0 {
		return f.PutList(v, list)
	}
	if err := list.Check(v); err != nil {
		return nil, err
	}
	f.reserving.Lock()
	defer f.reserving.Unlock()
	if _, err := f.List(v); err == nil { // an upload that resumes, or a rollback
		return f.PutList(v, list)
	}
	counted, used, err := f.count(v.Keyspace)
	if err != nil {
		return nil, err
	}
	if needed := counted.add(v, list); used+needed > quota {
		return nil, fmt.Errorf("%w: the keyspace's quota for large values is %d bytes, of which %d are in use, "+
			"and this value needs %d more: ask the operator to raise it with `loko quota`, "+
			"or delete values and wait about a day for their blocks to be collected",
			keyspace.ErrTooLarge, quota, used, needed)
	}
	return f.PutList(v, list)
}

// Usage returns the bytes that count toward a keyspace's quota.
func (f *Folder) Usage(id keyspace.ID) (int64, error) {
	_, used, err := f.count(id)
	return used, err
}

func (f *Folder) count(id keyspace.ID) (counted blockSet, used int64, err error) {
	values, err := f.Values()
	counted = blockSet{}
	for _, v := range values {
		if v.Keyspace == id {
			list, _ := f.List(v) // a damaged one names no blocks
			used += counted.add(v, list)
		}
	}
	return counted, used, err
}

// A blockSet counts once the blocks that values share.
type blockSet map[sizedBlock]bool

// A sizedBlock has its size, since a list could understate that of its last block.
type sizedBlock struct {
	hash tlog.Hash
	size int
}

// add returns the room that a value's tree and its new blocks take.
func (s blockSet) add(v Value, list List) int64 {
	size := onDisk(treeSize(v))
	for i := range list.count() {
		if block := (sizedBlock{list.at(i), v.BlockSize(i)}); !s[block] {
			s[block] = true
			size += onDisk(int64(block.size))
		}
	}
	return size
}
