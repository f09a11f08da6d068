package loko_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
)

func TestKeyspaceIsHostedOnlyInItsRegions(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t, shortLease, inRegion("us"))
	first := tree.Join(tree.Join(tree.Root), inRegion("eu"))
	second := tree.Join(tree.Root, inRegion("uk"))
	id := tree.Apply("example.", smallZone).Keyspace
	awaitHost := func(want *proxytest.Proxy, allowed ...*proxytest.Proxy) {
		t.Helper()
		proxytest.Eventually(t, func() error {
			for _, k := range surely(tree.Root.Client.Status(t.Context(), true)).Keyspaces {
				switch {
				case k.ID != id || k.Host == "":
				case k.Host == want.Config.Name:
					return nil
				case len(allowed) == 0 || k.Host != allowed[0].Config.Name:
					t.Fatalf("the keyspace is hosted at %s", k.Host)
				}
			}
			return fmt.Errorf("the host is not %s", want.Config.Name)
		})
	}
	setPolicy(t, tree.Root, "example.", "regions=eu")
	awaitHost(first)
	setPolicy(t, tree.Root, "example.", "regions=eu,uk")
	first.Stop()
	awaitHost(second, first)

	// With no proxy left to host it, DNS goes on, and the owner can let it go.
	second.Stop()
	awaitAnswer(t, tree.Root, "the-first-value")
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	if _, err := tree.Root.Client.Read(ctx, id, keyspace.Level{}); err == nil {
		t.Error("the root answered as its host")
	}
	setPolicy(t, tree.Root, "example.", "regions=any")
	awaitHost(tree.Root)
}

func TestBoundedReadsMissFewUpdates(t *testing.T) {
	t.Parallel()
	const maxMissed, updates = 3, 24
	tree := proxytest.New(t)
	id := putText(t, tree.Root.Signer, "routes", "k", "0").Keyspace
	setPolicy(t, tree.Root, "routes", "level=bounded=1h", fmt.Sprint("max-missed=", maxMissed))
	edge := tree.Join(tree.Root)
	var worst uint64
	for i := range updates {
		version := putText(t, tree.Root.Signer, "routes", "k", fmt.Sprint(i+1)).Version
		if i%3 != 0 {
			continue // or the edge would subscribe
		}
		state, err := edge.NewClient().Read(t.Context(), id, keyspace.Level{Kind: keyspace.Bounded, Bound: time.Hour})
		check(t, err)
		worst = max(worst, version-state.Version())
	}
	if worst == 0 || worst > maxMissed {
		t.Errorf("the worst read missed %d updates, where 1 to %d would show the bound at work", worst, maxMissed)
	}
}
