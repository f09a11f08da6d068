package blocks_test

import (
	"bytes"
	"reflect"
	"slices"
	"testing"

	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/keyspace"
)

// largeValue returns a value of two blocks, of which the second is short.
func largeValue(last []byte) (blocks.Value, blocks.List) {
	v := blocks.Value{Keyspace: keyspace.ID{1}, Large: keyspace.Large{Size: keyspace.BlockSize + int64(len(last))}}
	list := blocks.NewList(v)
	list.Set(1, last)
	v.Root = list.Root()
	return v, list
}

func FuzzBlockRequest(f *testing.F) {
	last := []byte("the last block")
	value, list := largeValue(last)
	answers := map[blocks.Op][]byte{blocks.GetList: list, blocks.GetBlock: slices.Concat(last, list[:len(list)/2])}
	for op, answer := range answers {
		f.Add(blocks.Request{Op: op, Value: value, Index: 1}.Path(), answer)
	}
	f.Fuzz(func(t *testing.T, path string, answer []byte) {
		r, err := blocks.ParseRequest(path, nil)
		if err != nil {
			return
		}
		if again, err := blocks.ParseRequest(r.Path(), nil); err != nil || !reflect.DeepEqual(again, r) || r.Value.BlockSize(r.Index) <= 0 {
			t.Fatalf("%+v came back as %+v, %v", r, again, err)
		}
		_, err = r.Check(answer)
		if want := answers[r.Op]; r.Value == value && r.Index == 1 && want != nil && (err == nil) != bytes.Equal(answer, want) {
			t.Fatalf("the answer %x gave %v", answer, err)
		}
	})
}
