package store

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"hash/crc64"
	"iter"
	"math"

	bolt "go.etcd.io/bbolt"

	"github.com/loko-dns/loko/keyspace"
)

var (
	formatBucket  = []byte("loko")
	metaBucket    = []byte("meta")
	headsBucket   = []byte("heads")
	entriesBucket = []byte("entries")
	logBucket     = []byte("log")
	lineageBucket = []byte("lineage")

	crc32Table = crc32.MakeTable(crc32.Castagnoli)
	crc64Table = crc64.MakeTable(crc64.ECMA)
)

// tables are the buckets of one transaction.
type tables struct {
	tx      *bolt.Tx
	format  checked      // the format version, the journal's epoch, and each keyspace's layer
	meta    checked      // key -> value
	heads   checked      // keyspace -> record
	entries *bolt.Bucket // keyspace, key -> value; the head vouches for them
	log     *bolt.Bucket // keyspace, version -> change; each is signed
	lineage *bolt.Bucket // keyspace, version -> head; nil for a reader of an older store
}

func createTables(tx *bolt.Tx) error {
	for _, name := range [][]byte{formatBucket, metaBucket, headsBucket, entriesBucket, logBucket} {
		if _, err := tx.CreateBucket(name); err != nil {
			return err
		}
	}
	return putFormat(checked{tx.Bucket(formatBucket)}, formatPlain)
}

func openTables(tx *bolt.Tx) (tables, error) {
	format := tx.Bucket(formatBucket)
	if _, err := readFormat(format); err != nil {
		return tables{}, err
	}
	t := tables{
		tx:     tx,
		format: checked{format}, meta: checked{tx.Bucket(metaBucket)}, heads: checked{tx.Bucket(headsBucket)},
		entries: tx.Bucket(entriesBucket), log: tx.Bucket(logBucket), lineage: tx.Bucket(lineageBucket),
	}
	if t.meta.bucket == nil || t.heads.bucket == nil || t.entries == nil || t.log == nil {
		return tables{}, damaged("%s lacks a table", fileName)
	}
	var err error
	if t.lineage == nil && tx.Writable() {
		t.lineage, err = tx.CreateBucket(lineageBucket)
	}
	return t, err
}

// checkKeys notices a keyspace or a setting that has vanished altogether.
func (t tables) checkKeys() error {
	if !t.meta.complete() || !t.heads.complete() {
		return damaged("%s has lost a keyspace or a setting", fileName)
	}
	return nil
}

// A checked bucket holds what no signature protects. Each value ends in a
// checksum, and the bucket's sequence number is the XOR of its keys' checksums.
type checked struct{ bucket *bolt.Bucket }

func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, crc32Table), crc32Table, value)
}

// get returns a copy of the value under key, or nil.
func (c checked) get(key []byte) ([]byte, error) {
	return verified(key, c.bucket.Get(key))
}

// verified returns a copy of a stored value without its checksum, or nil for nil.
func verified(key, stored []byte) ([]byte, error) {
	if stored == nil {
		return nil, nil
	}
	n := len(stored) - crc32.Size
	if n < 0 || checksum(key, stored[:n]) != binary.BigEndian.Uint32(stored[n:]) {
		return nil, damaged("a record fails its checksum")
	}
	return bytes.Clone(stored[:n]), nil
}

func (c checked) put(key, value []byte) error {
	if c.bucket.Get(key) == nil {
		if err := c.toggle(key); err != nil {
			return err
		}
	}
	return c.bucket.Put(key, binary.BigEndian.AppendUint32(bytes.Clone(value), checksum(key, value)))
}

func (c checked) remove(key []byte) error {
	if c.bucket.Get(key) == nil {
		return nil
	}
	if err := c.toggle(key); err != nil {
		return err
	}
	return c.bucket.Delete(key)
}

func (c checked) toggle(key []byte) error {
	return c.bucket.SetSequence(c.bucket.Sequence() ^ crc64.Checksum(key, crc64Table))
}

func (c checked) complete() bool {
	sum := c.bucket.Sequence()
	for key := range scan(c.bucket, nil) {
		sum ^= crc64.Checksum(key, crc64Table)
	}
	return sum == 0
}

// scan yields the keys that have prefix, without it, and their values. Both
// are valid only during the transaction.
func scan(b *bolt.Bucket, prefix []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		c := b.Cursor()
		for k, v := c.Seek(prefix); k != nil && bytes.HasPrefix(k, prefix); k, v = c.Next() {
			if !yield(k[len(prefix):], v) {
				return
			}
		}
	}
}

// purge deletes all that b holds for a keyspace.
func purge(b *bolt.Bucket, id keyspace.ID) error { return purgeSome(b, id, math.MaxInt) }

// purgeSome lists the keys first, because a cursor that deletes as it goes skips some.
func purgeSome(b *bolt.Bucket, id keyspace.ID, limit int) error {
	var keys [][]byte
	for key := range scan(b, id[:]) {
		if len(keys) == limit {
			break
		}
		keys = append(keys, key)
	}
	full := bytes.Clone(id[:])
	for _, key := range keys {
		full = append(full[:len(id)], key...)
		if err := b.Delete(full); err != nil {
			return err
		}
	}
	return nil
}

// A record is what the heads bucket holds for a keyspace. Its log is always the
// last logCount changes, without a gap.
type record struct {
	head     keyspace.Head
	logCount uint32
	logBytes uint32
}

const recordHeaderSize = 8

// hasHead counts a damaged head too.
func (t tables) hasHead(id keyspace.ID) bool { return t.heads.bucket.Get(id[:]) != nil }

// record returns nil for a keyspace that is not stored. Its errors all wrap [ErrDamaged].
func (t tables) record(id keyspace.ID) (*record, error) {
	value, err := t.heads.get(id[:])
	if value == nil {
		return nil, err
	}
	return parseRecord(id, value)
}

func parseRecord(id keyspace.ID, value []byte) (*record, error) {
	if len(value) < recordHeaderSize {
		return nil, damaged("a head is cut short")
	}
	head, err := keyspace.ParseHead(value[recordHeaderSize:])
	if err != nil {
		return nil, damaged("%w", err)
	}
	if head.Keyspace != id {
		return nil, damaged("the stored head is that of %s", head.Keyspace)
	}
	return &record{head, binary.BigEndian.Uint32(value), binary.BigEndian.Uint32(value[4:])}, nil
}

func (t tables) putRecord(r *record) error {
	head, _ := r.head.MarshalBinary() // never fails
	value := binary.BigEndian.AppendUint32(nil, r.logCount)
	value = binary.BigEndian.AppendUint32(value, r.logBytes)
	return t.heads.put(r.head.Keyspace[:], append(value, head...))
}
