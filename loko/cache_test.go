package loko_test

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/loko/internal/store"
	"github.com/loko-dns/loko/signer"
)

var keyspaceCount = flag.Int("keyspaces", 200, "how many zones TestEdgeServesMoreThanItHolds makes")

// anchored is what any edge of a tree of two holds: the directory and the members.
const anchored = 3

func TestEdgeServesMoreThanItHolds(t *testing.T) {
	t.Parallel()
	count, limit := *keyspaceCount, *keyspaceCount/10
	configure := func(c *loko.ProxyConfig) {
		c.CacheLimit = limit
		if count < 1000 {
			shortLease(c) // so that the test need not idle for long
		}
	}
	tree := proxytest.New(t, configure)
	fillWithZones(t, tree, count)
	edge := tree.Join(tree.Root)

	// A copy is not evicted while a read or the disk waits on it, so the cap is
	// exact only at rest. Each reader can account for one, and one more that it
	// has asked to subscribe to.
	readers := min(limit/4+1, 64)
	var peak, retries atomic.Int64
	for _, read := range []func(i int) error{
		func(i int) error { return queryZone(edge, i, &retries) },
		func(i int) error { return lookUpZone(t, edge, i) },
	} {
		check(t, forEach(count, readers, func(i int) error {
			if i%(count/100+1) == 0 {
				status, err := edge.Client.Status(t.Context(), false)
				if err != nil {
					return err
				}
				raise(&peak, int64(status.Held-anchored))
			}
			return read(i)
		}))
	}
	if most := int64(limit + 2*readers); peak.Load() > most {
		t.Errorf("with %d readers the edge held %d keyspaces, want at most %d", readers, peak.Load(), most)
	}
	proxytest.Eventually(t, func() error {
		if held := statusOf(t, edge).Held - anchored; held != limit {
			return fmt.Errorf("the edge holds %d keyspaces, with a cap of %d", held, limit)
		}
		return nil
	})
	t.Logf("%d keyspaces, cap %d: at most %d held, %d evictions, %d queries sent again",
		count, limit, peak.Load(), total(t, "evictions", edge), retries.Load())

	empty := proxytest.New(t, configure)
	empty.Join(empty.Root)
	checkIdleTraffic(t, tree, empty)
	proxytest.Eventually(t, func() error {
		if stored, err := countStored(t, edge); err != nil || stored != limit+anchored {
			return fmt.Errorf("the edge's disk has %d keyspaces (%w), want %d", stored, err, limit+anchored)
		}
		return nil
	})
}

func raise(peak *atomic.Int64, n int64) {
	for old := peak.Load(); n > old && !peak.CompareAndSwap(old, n); {
		old = peak.Load()
	}
}

func originOf(i int) string { return fmt.Sprintf("z%d.example.", i) }

func forEach(count, workers int, f func(i int) error) error {
	var group errgroup.Group
	for first := range workers {
		group.Go(func() (err error) {
			for i := first; i < count && err == nil; i += workers {
				err = f(i)
			}
			return err
		})
	}
	return group.Wait()
}

// fillWithZones adds synthetic zones with replicas=demand, each of which has its
// origin in a PTR record.
func fillWithZones(t *testing.T, tree *proxytest.Tree, count int) {
	files := make([]*signer.ZoneFile, count)
	path := filepath.Join(t.TempDir(), "zone")
	// One file serves for all, since "@" takes each zone's own origin.
	check(t, os.WriteFile(path, []byte(smallZone+"self PTR @\n"), 0o600))
	check(t, forEach(count, 4, func(i int) (err error) {
		files[i], err = signer.ReadZoneFile(path, originOf(i))
		return err
	}))
	_, err := tree.Root.Signer.Apply(t.Context(), signer.ApplyOptions{}, files...)
	check(t, err)
	check(t, forEach(count, 64, func(i int) error {
		_, _, err := tree.Root.Signer.SetPolicy(t.Context(), originOf(i), func(p *keyspace.Policy) error { return p.Set("replicas", "demand") })
		return err
	}))
}

func checkSelf(i int, records []dns.RR) error {
	if len(records) != 1 || dns.Field(records[0], 1) != originOf(i) {
		return fmt.Errorf("self.%s has the records %v", originOf(i), records)
	}
	return nil
}

// queryZone asks again if a stalled machine holds a query past the cut-off.
func queryZone(p *proxytest.Proxy, i int, retries *atomic.Int64) error {
	for attempt := 1; ; attempt++ {
		query := new(dns.Msg).SetQuestion("self."+originOf(i), dns.TypePTR)
		response, _, err := (&dns.Client{Timeout: time.Minute}).Exchange(query, p.DNSAddrs()[0].String())
		if err != nil {
			return err
		}
		if response.Rcode != dns.RcodeServerFailure || attempt == 10 {
			return checkSelf(i, response.Answer)
		}
		retries.Add(1)
		time.Sleep(time.Duration(attempt) * 50 * time.Millisecond)
	}
}

func lookUpZone(t *testing.T, p *proxytest.Proxy, i int) error {
	answer, err := p.Client.Lookup(t.Context(), "self."+originOf(i), dns.TypePTR, keyspace.Level{Kind: keyspace.Fresh})
	if err != nil {
		return err
	}
	return checkSelf(i, answer.Records)
}

// checkIdleTraffic counts both trees' messages over the same time, so that a
// busy machine slows them alike.
func checkIdleTraffic(t *testing.T, full, empty *proxytest.Tree) {
	const enough = 24
	sent := func(tree *proxytest.Tree) uint64 { return total(t, "messages", tree.Proxies...) }
	began, fullBefore, emptyBefore := time.Now(), sent(full), sent(empty)
	proxytest.Eventually(t, func() error {
		if n := sent(empty) - emptyBefore; n < enough {
			return fmt.Errorf("the empty tree has sent only %d messages", n)
		}
		return nil
	})
	fullSent, emptySent := sent(full)-fullBefore, sent(empty)-emptyBefore
	t.Logf("idle for %v: %d messages, and %d in an empty tree", time.Since(began).Round(time.Millisecond), fullSent, emptySent)
	if fullSent > emptySent*3/2 {
		t.Errorf("the idle tree sent %d messages, and an empty one %d", fullSent, emptySent)
	}
}

// countStored opens a copy of an idle proxy's store, which is itself locked.
func countStored(t *testing.T, p *proxytest.Proxy) (n int, err error) {
	dir := t.TempDir()
	defer os.RemoveAll(dir)
	check(t, os.CopyFS(dir, os.DirFS(p.Config.Data)))
	s, err := store.Open(dir)
	if err != nil {
		return 0, err
	}
	defer s.Close()
	err = s.Load(func(store.Loaded) { n++ })
	return n, err
}
