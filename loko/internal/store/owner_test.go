package store

import (
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

// An owner signs the synthetic changes of one keyspace. The same calls always
// give the same bytes.
type owner struct {
	t     testing.TB
	key   keyspace.SigningKey
	state *keyspace.State
}

func newOwner(t testing.TB, n int) *owner {
	seed := binary.BigEndian.AppendUint64(make([]byte, ed25519.SeedSize-8), uint64(n))
	private := ed25519.NewKeyFromSeed(seed)
	key := keyspace.Certify(private, private, 1)
	return &owner{t, key, keyspace.Empty(key.Keyspace())}
}

func (o *owner) id() keyspace.ID { return o.state.ID() }

func (o *owner) sign(edits ...keyspace.Edit) Write {
	o.t.Helper()
	change, state, err := o.state.Sign(o.key, edits, keyspace.SignOptions{Time: time.Unix(1_800_000_000, 0), Admission: 1})
	must(o.t, err)
	o.state = state
	return Write{ID: o.id(), State: state, Changes: []*keyspace.Change{change}}
}

func (o *owner) snapshot() Write { return Write{ID: o.id(), State: o.state} }

func put(n int, value string) keyspace.Edit {
	return keyspace.Edit{Key: fmt.Appendf(nil, "x%08d", n), Value: []byte(value)}
}

func remove(n int) keyspace.Edit { return keyspace.Edit{Key: put(n, "").Key, Delete: true} }

func fill(count int) []keyspace.Edit {
	edits := make([]keyspace.Edit, count)
	for i := range edits {
		edits[i] = put(i, fmt.Sprintf("synthetic value %d", i))
	}
	return edits
}

// scaled returns n, or a tenth of it under -short.
func scaled(n int) int {
	if testing.Short() {
		return n / 10
	}
	return n
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

func open(t testing.TB, dir string) *Store {
	t.Helper()
	s, err := Open(dir)
	must(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

func reopen(t testing.TB, s *Store, dir string) *Store {
	t.Helper()
	must(t, s.Close())
	return open(t, dir)
}

func commit(t testing.TB, s *Store, writes ...Write) {
	t.Helper()
	must(t, s.Commit(writes))
}

func load(t testing.TB, s *Store) map[keyspace.ID]Loaded {
	t.Helper()
	all := map[keyspace.ID]Loaded{}
	must(t, s.Load(func(l Loaded) { all[l.ID] = l }))
	return all
}

// holds checks that s has the latest state of each owner, and nothing else.
func holds(t testing.TB, s *Store, owners ...*owner) {
	t.Helper()
	all := load(t, s)
	for _, o := range owners {
		if o.state.Version() == 0 {
			continue
		}
		if l := all[o.id()]; !o.matches(l) {
			t.Fatalf("keyspace %s is not at version %d; error %v", o.id(), o.state.Version(), l.Err)
		}
		delete(all, o.id())
	}
	if len(all) > 0 {
		t.Fatalf("the store has %d keyspaces too many", len(all))
	}
}

func (o *owner) matches(l Loaded) bool {
	return l.Err == nil && l.State != nil && l.State.History() == o.state.History() && l.State.Tree().Root() == o.state.Tree().Root()
}
