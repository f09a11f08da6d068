package revision_test

import (
	"bytes"
	"crypto/ed25519"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/keyspace"
)

var (
	private = ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, ed25519.SeedSize))
	owner   = keyspace.Certify(private, private, 1)
)

func sign(s *keyspace.State, edits ...keyspace.Edit) (*keyspace.Change, *keyspace.State) {
	change, next, err := s.Sign(owner, edits, keyspace.SignOptions{Time: time.Unix(1_800_000_000, 0)})
	return fuzztest.Must(change, err), next
}

func put(key, value string) keyspace.Edit {
	return keyspace.Edit{Key: []byte(key), Value: []byte(value)}
}

func FuzzRevision(f *testing.F) {
	_, parent := sign(keyspace.Empty(owner.Keyspace()), put("ka", "old"), put("kb", ""))
	change, state := sign(parent, put("ka", "new"), keyspace.Edit{Key: []byte("kb"), Delete: true}, put("kc", "new"))
	inverse := []keyspace.Edit{put("ka", "old"), put("kb", ""), {Key: []byte("kc"), Delete: true}}
	whole := revision.Revision{Change: change, Parent: parent.Head(), Inverse: inverse}.Append(nil)
	heads := revision.Revision{Change: change, Parent: parent.Head()}.Append(nil)
	f.Add(heads, whole[len(heads):])
	f.Fuzz(func(t *testing.T, heads, oldValues []byte) {
		encoded := slices.Concat(heads, oldValues)
		fuzztest.Bounded(t, encoded, func() {
			r, err := revision.Read(bytes.NewReader(encoded))
			if err != nil {
				return
			}
			if again, err := revision.Read(bytes.NewReader(r.Append(nil))); err != nil || !reflect.DeepEqual(again, r) {
				t.Fatalf("%+v came back as %+v, %v", r, again, err)
			}
			if _, err := r.Undo(state.Tree()); (err == nil) != bytes.Equal(r.Append(nil), whole) {
				t.Fatalf("undoing by %+v gave %v", r.Inverse, err)
			}
		})
	})
}
