package loko_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
)

const migrationWindow = time.Second

// regions is a root between two distant proxies, and a keyspace that they poll.
type regions struct {
	t                *testing.T
	root, east, west *proxytest.Proxy
	routes           keyspace.ID
}

func newRegions(t *testing.T, delay time.Duration) regions {
	tree := proxytest.New(t, func(c *loko.ProxyConfig) {
		c.Lease, c.MigrationWindow = 30*time.Second, migrationWindow // A lost lease would move the host too.
	})
	created, err := tree.Root.Signer.Put(t.Context(), "routes", "best", keyspace.Plain{Data: []byte("via-frankfurt")})
	check(t, err)
	join := func(name string) *proxytest.Proxy {
		return tree.Join(tree.Root, func(c *loko.ProxyConfig) {
			c.FixedParent = true
			c.Name, c.Region, c.LinkDelay = name, name, func(string) time.Duration { return delay }
		})
	}
	return regions{t, tree.Root, join("east"), join("west"), created.Keyspace}
}

// wave has n clients read at once at each of the proxies.
func (r regions) wave(n int, proxies ...*proxytest.Proxy) {
	r.t.Helper()
	var readers errgroup.Group
	for _, p := range slices.Repeat(proxies, n) {
		readers.Go(func() error {
			_, err := p.Client.Read(r.t.Context(), r.routes, keyspace.Level{Kind: keyspace.Cluster})
			return err
		})
	}
	check(r.t, readers.Wait())
}

// medianLatency samples with too few reads to move the keyspace.
func (r regions) medianLatency(p *proxytest.Proxy) time.Duration {
	var samples []time.Duration
	for range 5 {
		began := time.Now()
		r.wave(1, p)
		samples = append(samples, time.Since(began))
	}
	slices.Sort(samples)
	return samples[len(samples)/2]
}

// attract reads at p alone until the root's status names it as the host.
func (r regions) attract(p *proxytest.Proxy, readers int) {
	r.t.Helper()
	proxytest.Eventually(r.t, func() error {
		r.wave(readers, p)
		status, err := r.root.Client.Status(r.t.Context(), true)
		check(r.t, err)
		if host := status.Keyspaces[0].Host; host != p.Config.Name {
			return fmt.Errorf("the host is %q, want %q", host, p.Config.Name)
		}
		return nil
	})
}

func statusOf(t *testing.T, p *proxytest.Proxy) loko.Status {
	t.Helper()
	status, err := p.Client.Status(t.Context(), false)
	check(t, err)
	return status
}

// total adds up one counter of some proxies.
func total(t *testing.T, counter string, proxies ...*proxytest.Proxy) (sum uint64) {
	t.Helper()
	for _, p := range proxies {
		sum += statusOf(t, p).Counters[counter]
	}
	return sum
}

func TestKeyspaceFollowsItsReaders(t *testing.T) {
	t.Parallel()
	r := newRegions(t, 40*time.Millisecond)
	for _, p := range []*proxytest.Proxy{r.east, r.west} {
		before := r.medianLatency(p)
		r.attract(p, 48)
		// The links put a floor under the first figure. Load can only raise the
		// second, and only for a while.
		proxytest.Eventually(t, func() error {
			after := r.medianLatency(p)
			t.Logf("median latency in the %s: %v before, %v after", p.Config.Name, before, after)
			if after >= min(before/2, 40*time.Millisecond) {
				return fmt.Errorf("the median latency went from %v only to %v", before, after)
			}
			return nil
		})
	}
	if moves := total(t, "migrations_in", r.root, r.east, r.west); moves != 3 {
		t.Errorf("the keyspace crossed %d links, want 3", moves)
	}
}

func TestEvenDemandMovesNothing(t *testing.T) {
	t.Parallel()
	r := newRegions(t, 10*time.Millisecond)
	// Reads that share a poll are counted with the next, so one side can be two waves ahead.
	// That must stay under the lead of 16 at which demand counts as uneven.
	const readers = 7
	holdEven := func(wantMoves uint64) {
		for began := time.Now(); time.Since(began) < 3*migrationWindow/2; {
			r.wave(readers, r.east, r.west)
		}
		if moves := total(t, "migrations_in", r.root, r.east, r.west); moves != wantMoves {
			t.Fatalf("the keyspace crossed %d links, want %d", moves, wantMoves)
		}
	}
	holdEven(0)
	r.attract(r.east, readers) // Either side's demand would be enough by itself.
	holdEven(1)
}
