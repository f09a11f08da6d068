package lineage

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/keyspace"
)

var (
	private = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	key     = keyspace.Certify(private, private, 1)
)

// chainOf returns the chain of a keyspace that has had one change for each letter.
func chainOf(letters string) (c Chain) {
	state := keyspace.Empty(key.Keyspace())
	for _, letter := range letters {
		edit := keyspace.Plain{Data: []byte{byte(letter)}}.Edit("k")
		change, _, err := state.Sign(key, []keyspace.Edit{edit}, keyspace.SignOptions{Time: time.Unix(1, 0)})
		state = fuzztest.Must(state.Apply(fuzztest.Must(change, err)))
		c = append(c, LinkOf(change))
	}
	slices.Reverse(c)
	return c
}

func TestCompare(t *testing.T) {
	for _, c := range []struct {
		held, offered string
		heads         int
		want          Relation
	}{
		{"", "abc", 1, Descends},
		{"abc", "abc", 1, Descends},
		{"abx", "abc", 1, Forks},
		{"ab", "abc", 1, Descends},
		{"ax", "abc", 1, Forks},
		{"ab", "abcde", 3, Descends},
		{"ax", "abcde", 3, Forks},
		{"xb", "abcde", 5, Forks},
		{"ab", "abcde", 2, Unknown},
		{"ax", "abcde", 2, Unknown},
		{"abcd", "abc", 3, Unknown},
	} {
		var held keyspace.Head
		if c.held != "" {
			held = chainOf(c.held)[0].Head
		}
		if got := chainOf(c.offered)[:c.heads].Compare(held.Version, held.History()); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

func TestFromKeepsOnlyTheWayToItsHead(t *testing.T) {
	c := chainOf("abcd")
	if got := c.From(c[1].Head); !reflect.DeepEqual(got, c[1:]) {
		t.Errorf("from a head of the chain: %d heads", len(got))
	}
	for _, other := range []string{"abx", "abcde"} {
		if got := c.From(chainOf(other)[0].Head); len(got) != 1 {
			t.Errorf("from %s: %d heads", other, len(got))
		}
	}
}

func TestReadRefusesASplicedChain(t *testing.T) {
	honest, other := chainOf("abcd"), chainOf("axcd")
	for name, c := range map[string]Chain{
		"another branch's head": {honest[0], honest[1], other[2]},
		"a head left out":       {honest[0], honest[2]},
		"oldest first":          {honest[1], honest[0]},
	} {
		if _, err := Read(bytes.NewReader(c.Append(nil)), key.Keyspace()); !errors.Is(err, keyspace.ErrForged) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if _, err := Read(bytes.NewReader(honest.Append(nil)), keyspace.ID{1}); !errors.Is(err, keyspace.ErrForged) {
		t.Errorf("another keyspace's: %v", err)
	}
}

func FuzzChain(f *testing.F) {
	honest := chainOf("abc")
	honest[1].AfterPrivate = true
	f.Add(honest.Append(nil))
	f.Add(Chain{}.Append(nil))
	f.Fuzz(func(t *testing.T, encoded []byte) {
		var c Chain
		var err error
		fuzztest.Bounded(t, encoded, func() { c, err = Read(bytes.NewReader(encoded), key.Keyspace()) })
		if err != nil {
			return
		}
		if !bytes.HasPrefix(encoded, c.Append(nil)) {
			t.Error("it has a second encoding")
		}
		for _, l := range c {
			if honest.Compare(l.Head.Version, l.Head.History()) != Descends {
				t.Errorf("a head that nobody signed passed as version %d", l.Head.Version)
			}
		}
	})
}
