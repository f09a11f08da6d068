package loko_test

import (
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/loko/internal/testing/apitest"
	"github.com/loko-dns/loko/overlay"
	"github.com/loko-dns/loko/signer"
)

func putText(t *testing.T, s *signer.Signer, ref, name, text string) signer.Result {
	t.Helper()
	result, err := s.Put(t.Context(), ref, name, keyspace.Plain{Data: []byte(text)})
	check(t, err)
	return result
}

func balance(value *keyspace.Plain) int { return surely(strconv.Atoi(string(value.Data))) }

func TestTransfersKeepTheSum(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t)
	inner := tree.Join(tree.Root)
	leaf := tree.Join(inner)
	span := []keyspace.Span{keyspace.Key(keyspace.PlainKey("balance"))}
	accounts := []loko.Selection{
		{Keyspace: putText(t, leaf.Signer, "left", "balance", "100").Keyspace, Spans: span},
		{Keyspace: putText(t, leaf.Signer, "right", "balance", "100").Keyspace, Spans: span},
	}
	setPolicy(t, leaf, "left", "access=private")
	setPolicy(t, leaf, "right", "access=private", "replicas=all")
	balances := func(c *loko.Client) (amounts [2]int, err error) {
		states, err := c.ReadAll(t.Context(), accounts...)
		for i, s := range states {
			stored, _, _ := s.Tree().Get(span[0].From)
			amounts[i] = balance(new(surely(keyspace.ParsePlain(stored))))
		}
		return amounts, err
	}
	_, err := balances(leaf.NewClient())
	wantPrivate(t, "a stranger's read of both", err)

	const transfers = 10
	var group errgroup.Group
	var finished atomic.Int32
	transfer := func(p *proxytest.Proxy, from, to *signer.Entry, amount int) {
		group.Go(func() (err error) {
			defer finished.Add(1)
			for i := 0; err == nil && i < transfers; i++ {
				_, err = p.Signer.Transact(t.Context(), func() error {
					from.Value.Data = fmt.Append(nil, balance(from.Value)-amount)
					to.Value.Data = fmt.Append(nil, balance(to.Value)+amount)
					return nil
				}, from, to)
			}
			return err
		})
	}
	entry := func(ref string) *signer.Entry { return &signer.Entry{Ref: ref, Name: "balance"} }
	transfer(leaf, entry("left"), entry("right"), 3)
	transfer(tree.Root, entry("right"), entry("left"), 1)
	transfer(tree.Root, entry("right"), entry("left"), 1) // which often signs the very same changes
	for finished.Load() < 3 {
		if got, err := balances(inner.Client); err != nil || got[0]+got[1] != 200 {
			t.Fatalf("a read of both gave %v: %v", got, err)
		}
	}
	check(t, group.Wait())
	if got, err := balances(leaf.Client); err != nil || got != [2]int{100 - transfers, 100 + transfers} {
		t.Errorf("the balances are %v: %v", got, err)
	}
}

func TestNoHalfIsCommitted(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t)
	edge := tree.Join(tree.Root)
	var drafts []keyspace.Draft
	for _, name := range []string{"left", "right"} {
		key := apitest.Key(name, 1)
		_, err := edge.Signer.Admit(t.Context(), name, key.Keyspace())
		check(t, err)
		drafts = append(drafts, keyspace.Draft{State: keyspace.Empty(key.Keyspace()), Key: key, Edits: []keyspace.Edit{keyspace.Plain{}.Edit("k")}})
	}
	changes, states, err := keyspace.SignAll(drafts...)
	check(t, err)
	want := func(what string, got, want error) {
		t.Helper()
		if !errors.Is(got, want) {
			t.Fatalf("%s: got %v, want %v", what, got, want)
		}
	}
	want("a half", edge.Client.Submit(t.Context(), changes[0]), keyspace.ErrForged)
	want("the whole", edge.Client.SubmitAll(t.Context(), changes...), nil)
	want("the whole again", tree.Root.Client.SubmitAll(t.Context(), changes...), overlay.ErrApplied)

	drafts[0].State, drafts[1].State = states[0], states[1]
	changes, _, err = keyspace.SignAll(drafts...)
	check(t, err)
	rival, _ := apitest.Sign(t, states[1], drafts[1].Key, keyspace.Plain{}.Edit("rival"))
	want("a rival", edge.Client.Submit(t.Context(), rival), nil)
	want("the whole, too late", edge.Client.SubmitAll(t.Context(), changes...), keyspace.ErrConflict)
	if state := surely(tree.Root.NewClient().Read(t.Context(), states[0].ID(), keyspace.Level{})); state.Version() != 1 {
		t.Errorf("the part that met no conflict made version %d", state.Version())
	}
}
