package store

import (
	"bytes"
	"errors"
	"iter"
	"slices"

	bolt "go.etcd.io/bbolt"

	"github.com/loko-dns/loko/keyspace"
)

// An entryTable is the stored entries of one keyspace: those of the entries bucket, under any layer.
type entryTable struct {
	id    keyspace.ID
	base  *bolt.Bucket
	layer layer
	top   *bolt.Bucket // the layer's; nil if there is none
}

// entriesOf passes over a layer that is damaged. The entries then do not match their head.
func (t tables) entriesOf(id keyspace.ID) entryTable {
	e := entryTable{id: id, base: t.entries}
	if l, ok := t.layerOf(id); ok {
		e.layer, e.top = l, t.tx.Bucket([]byte(l.bucket))
	}
	return e
}

// get returns the edit that gives a key its present value.
func (e entryTable) get(key []byte) keyspace.Edit {
	if e.top != nil {
		if stored := e.top.Get(key); stored != nil || e.layer.whole {
			return parseLayerEdit(key, stored)
		}
	}
	// Unlike Get, Seek tells an empty value from none.
	full := slices.Concat(e.id[:], key)
	if found, value := e.base.Cursor().Seek(full); bytes.Equal(found, full) {
		return keyspace.Edit{Key: key, Value: value}
	}
	return keyspace.Edit{Key: key, Delete: true}
}

// write puts edits in both buckets, since a merge may or may not have passed their keys.
func (e entryTable) write(edits []keyspace.Edit) error {
	if e.top == nil {
		return e.writeBase(edits)
	}
	return errors.Join(writeLayer(e.top, edits), e.writeBase(edits))
}

func (e entryTable) writeBase(edits []keyspace.Edit) error {
	full := bytes.Clone(e.id[:])
	for _, edit := range edits {
		full = append(full[:len(e.id)], edit.Key...)
		var err error
		if edit.Delete {
			err = e.base.Delete(full)
		} else {
			err = e.base.Put(full, edit.Value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// all yields the keys and values in order.
func (e entryTable) all() iter.Seq2[[]byte, []byte] {
	if e.top == nil {
		return scan(e.base, e.id[:])
	}
	return func(yield func(key, value []byte) bool) {
		for _, present := range e.compare(nil) {
			if !present.Delete && !yield(present.Key, present.Value) {
				return
			}
		}
	}
}

// compare yields, for each key of either bucket from one on, what the entries bucket
// has for it and what the keyspace has. There must be a layer.
func (e entryTable) compare(from []byte) iter.Seq2[keyspace.Edit, keyspace.Edit] {
	return func(yield func(below, present keyspace.Edit) bool) {
		base, top := e.base.Cursor(), e.top.Cursor()
		full, baseValue := base.Seek(slices.Concat(e.id[:], from))
		topKey, topValue := top.Seek(from)
		for {
			baseKey, inBase := bytes.CutPrefix(full, e.id[:])
			inTop := topKey != nil
			if inBase && inTop {
				order := bytes.Compare(baseKey, topKey)
				inBase, inTop = order <= 0, order >= 0
			}
			if !inBase && !inTop {
				return
			}
			below := keyspace.Edit{Key: topKey, Delete: true}
			if inBase {
				below = keyspace.Edit{Key: baseKey, Value: baseValue}
				full, baseValue = base.Next()
			}
			present := below
			if inTop {
				present = parseLayerEdit(topKey, topValue)
				topKey, topValue = top.Next()
			} else if e.layer.whole {
				present = keyspace.Edit{Key: baseKey, Delete: true}
			}
			if !yield(below, present) {
				return
			}
		}
	}
}

// baseExceeds reports whether the entries bucket has more than so many of the keyspace's.
func (e entryTable) baseExceeds(count int) bool {
	for range scan(e.base, e.id[:]) {
		if count == 0 {
			return true
		}
		count--
	}
	return false
}

// puts yields the edits that make a state from nothing.
func puts(state *keyspace.State) (iter.Seq[keyspace.Edit], error) {
	entries, err := state.Tree().Scan(keyspace.Span{})
	return func(yield func(keyspace.Edit) bool) {
		for key, value := range entries {
			if !yield(keyspace.Edit{Key: key, Value: value}) {
				return
			}
		}
	}, err
}
