package store

import (
	"bytes"
	"crypto/rand"
	"errors"
	"slices"

	bolt "go.etcd.io/bbolt"

	"github.com/loko-dns/loko/keyspace"
)

// A layer is a bucket that lies over one keyspace's entries. It is filled in steps while nothing
// refers to it, one small write commits it, and it is merged into the entries in steps.
type layer struct {
	bucket string
	// whole says that it has all of the keyspace's entries, and not just edits to them.
	whole bool
}

const (
	// layerPrefix begins the name of each layer's bucket and, in the format bucket,
	// the key of each keyspace that has one.
	layerPrefix = "layer-"

	// A value in a layer begins with one of these.
	layerDelete = 0
	layerPut    = 1
	// The value that names a keyspace's layer begins with one of these.
	layerOfEdits = 0
	layerOfState = 1
)

func newLayer(whole bool) layer { return layer{bucket: layerPrefix + rand.Text(), whole: whole} }

func layerKey(id keyspace.ID) []byte { return slices.Concat([]byte(layerPrefix), id[:]) }

func parseLayer(value []byte) (_ layer, ok bool) {
	if len(value) == 0 || !bytes.HasPrefix(value[1:], []byte(layerPrefix)) {
		return layer{}, false
	}
	return layer{bucket: string(value[1:]), whole: value[0] == layerOfState}, true
}

func (t tables) layerOf(id keyspace.ID) (_ layer, ok bool) {
	value, _ := t.format.get(layerKey(id)) // its only error is damage
	return parseLayer(value)
}

// layered lists the keyspaces that have a layer.
func (t tables) layered() (ids []keyspace.ID) {
	for key := range scan(t.format.bucket, []byte(layerPrefix)) {
		if len(key) == len(keyspace.ID{}) {
			ids = append(ids, keyspace.ID(key))
		}
	}
	return ids
}

// setLayer commits a layer, in place of any other.
func (t tables) setLayer(id keyspace.ID, l layer) error {
	kind := byte(layerOfEdits)
	if l.whole {
		kind = layerOfState
	}
	return t.keepingEpoch(func() error { return t.format.put(layerKey(id), append([]byte{kind}, l.bucket...)) })
}

// unsetLayer leaves a keyspace without a layer. The bucket is then garbage.
func (t tables) unsetLayer(id keyspace.ID) error {
	if t.format.bucket.Get(layerKey(id)) == nil {
		return nil
	}
	return t.keepingEpoch(func() error { return t.format.remove(layerKey(id)) })
}

// keepingEpoch brings the format version up to date after a change to the layers.
func (t tables) keepingEpoch(change func() error) error {
	e, err := t.epoch()
	if err != nil {
		return err
	}
	return errors.Join(change(), t.setFormat(e))
}

func writeLayer(b *bolt.Bucket, edits []keyspace.Edit) error {
	for _, e := range edits {
		value := []byte{layerDelete}
		if !e.Delete {
			value = slices.Concat([]byte{layerPut}, e.Value)
		}
		if err := b.Put(e.Key, value); err != nil {
			return err
		}
	}
	return nil
}

// parseLayerEdit takes no value, or a damaged one, for a deletion.
func parseLayerEdit(key, value []byte) keyspace.Edit {
	if len(value) == 0 || value[0] != layerPut {
		return keyspace.Edit{Key: key, Delete: true}
	}
	return keyspace.Edit{Key: key, Value: value[1:]}
}
