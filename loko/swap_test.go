package loko_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

func TestBusyProxyTakesAnIdleOnesPlace(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		maxChildren int
		parents     []int // of the proxies after the root
		busy        int
	}{
		"in a binary tree": {2, []int{0, 0, 1, 1, 2, 2}, 6},
		"in a chain":       {1, []int{0, 1, 2}, 2},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			tree := proxytest.New(t, shortLease, func(config *loko.ProxyConfig) {
				config.MaxChildren, config.MigrationThreshold = c.maxChildren, 1
			})
			zone := tree.Apply("example.", smallZone).Keyspace
			for _, parent := range c.parents {
				tree.Join(tree.Proxies[parent])
			}
			busy := tree.Proxies[c.busy]
			awaitParent(t, busy, tree.Proxies[c.parents[c.busy-1]])

			stop := readAndWrite(t, tree, busy, zone)
			defer stop()
			awaitParent(t, busy, tree.Root)
			proxytest.Eventually(t, func() error { return keepsBound(t, tree, c.maxChildren) })
			stop()
			setWWW(t, busy, "last")
			for _, p := range tree.Proxies {
				awaitAnswer(t, p, "last")
			}
		})
	}
}

// keepsBound also demands that all are in one tree. A full root thus has lost a child to the busy proxy.
func keepsBound(t *testing.T, tree *proxytest.Tree, maxChildren int) error {
	for _, p := range tree.Proxies {
		s, err := p.Client.Status(t.Context(), false)
		check(t, err)
		if !s.Leased || len(s.Children) > maxChildren {
			return fmt.Errorf("%s has %d children, and leased is %t", p.Config.Name, len(s.Children), s.Leased)
		}
	}
	return nil
}

// readAndWrite keeps a proxy busy with linearizable reads, and writes through it. No read there may
// miss an acknowledged write, nor may any proxy's DNS, unless it marks its answer as stale.
func readAndWrite(t *testing.T, tree *proxytest.Tree, busy *proxytest.Proxy, zone keyspace.ID) (stop func()) {
	running, cancel := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	var acknowledged atomic.Uint64
	repeat := func(interval time.Duration, f func()) {
		clients.Go(func() {
			for ; running.Err() == nil; time.Sleep(interval) {
				f()
			}
		})
	}
	repeat(20*time.Millisecond, func() {
		least := acknowledged.Load()
		state, err := busy.Client.Read(running, zone, keyspace.Level{Kind: keyspace.Linearizable})
		if err == nil && state.Version() < least {
			t.Errorf("a read saw version %d after %d was acknowledged", state.Version(), least)
		}
	})
	writes := 0
	repeat(100*time.Millisecond, func() {
		writes++
		text := fmt.Sprintf("write-%06d", writes)
		result, err := busy.Signer.Set(running, signer.Record{Name: "www.example", Type: "TXT", Data: []string{text}})
		if err != nil {
			return // one that is in flight during a move has an unknown outcome
		}
		acknowledged.Store(result.Version)
		for _, p := range tree.Proxies {
			if got := answer(t, p); got != text && !strings.HasSuffix(got, " stale") {
				t.Errorf("%s answers %q after %q was acknowledged", p.Config.Name, got, text)
			}
		}
	})
	return func() {
		cancel()
		clients.Wait()
		if acknowledged.Load() == 0 {
			t.Error("no write was acknowledged")
		}
	}
}
