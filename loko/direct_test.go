package loko_test

import (
	"errors"
	"runtime"
	"testing"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/loko/internal/testing/apitest"
	"github.com/loko-dns/loko/overlay"
)

func TestOwnClientIsAnsweredAsAnyOther(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t)
	edge := tree.Join(tree.Root)
	own := surely(tree.Root.Proxy.NewClient())
	defer own.Close()
	var last *keyspace.Change
	for name, c := range map[string]*loko.Client{"direct": own, "http": tree.Root.Client} {
		submit := func(change *keyspace.Change, want error) {
			t.Helper()
			if err := c.Submit(t.Context(), change); !errors.Is(err, want) {
				t.Fatalf("%s: got %v, want %v", name, err, want)
			}
		}
		key := apitest.Key(name, 2)
		first, state := apitest.Sign(t, keyspace.Empty(key.Keyspace()), key, keyspace.Plain{}.Edit("a"))
		submit(first, keyspace.ErrNotAdmitted)
		surely(edge.Signer.Admit(t.Context(), name, key.Keyspace()))
		submit(first, nil)
		submit(first, overlay.ErrApplied)

		// Each comes with the state that it made, which must not pass for the next.
		rival, other := apitest.Sign(t, keyspace.Empty(key.Keyspace()), key, keyspace.Plain{}.Edit("b"))
		forked, made := apitest.Sign(t, other, key, keyspace.Plain{}.Edit("c"))
		submit(rival, keyspace.ErrConflict)
		submit(forked, keyspace.ErrConflict)
		last, _ = apitest.Sign(t, keyspace.Empty(key.Keyspace()), apitest.Key(name, 1))
		submit(last, keyspace.ErrRetired)
		if forked.Made() != made || surely(keyspace.ParseChange(forked.Bytes())).Made() != nil {
			t.Error("only a change that was signed here knows its state")
		}

		partial := surely(edge.Client.Read(t.Context(), state.ID(), keyspace.Level{}))
		second, next := apitest.Sign(t, partial, key)
		submit(second, nil)
		runtime.KeepAlive(next)
		if _, ok, err := surely(edge.Client.Read(t.Context(), state.ID(), keyspace.Level{}, keyspace.Span{})).Tree().Get(keyspace.PlainKey("a")); !ok {
			t.Errorf("%s: after a change signed on a partial tree, the entry is gone: %v", name, err)
		}
	}
	tree.Root.Stop()
	if err := own.Submit(t.Context(), last); !errors.Is(err, loko.ErrUnreachable) {
		t.Errorf("after the proxy has stopped: %v", err)
	}
}
