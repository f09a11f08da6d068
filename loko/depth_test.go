package loko_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
)

// BenchmarkLinearizableDownAChain has readers at each of five proxies in a row, 50 ms of round
// trip apart. It gives the last one's waits in round trips to the host, which is the root.
func BenchmarkLinearizableDownAChain(b *testing.B) {
	const links, oneWay = 5, 25 * time.Millisecond
	tree := proxytest.New(b, func(c *loko.ProxyConfig) { c.MigrationThreshold = 1 })
	id := fuzztest.Must(tree.Root.Signer.Put(b.Context(), "routes", "best", keyspace.Plain{Data: []byte("x")})).Keyspace
	chain := []*proxytest.Proxy{tree.Root}
	for range links {
		chain = append(chain, tree.Join(chain[len(chain)-1], func(c *loko.ProxyConfig) {
			c.FixedParent = true
			c.LinkDelay = func(string) time.Duration { return oneWay }
		}))
	}
	last := chain[links]
	read := func(p *proxytest.Proxy) time.Duration {
		began := time.Now()
		if _, err := p.Client.Read(b.Context(), id, keyspace.Level{Kind: keyspace.Linearizable}); err != nil {
			b.Error(err)
		}
		return time.Since(began)
	}
	hostPolls := func() uint64 {
		return fuzztest.Must(tree.Root.Client.Status(b.Context(), false)).Counters["polls_received"]
	}
	read(last)
	idle := min(read(last), read(last))

	var readers sync.WaitGroup
	before := hostPolls()
	for i := range 1000 {
		readers.Go(func() { read(chain[1+i%links]) })
	}
	readers.Wait()
	burst := hostPolls() - before

	loaded, stop := context.WithCancel(b.Context())
	for _, p := range slices.Repeat(chain[1:], 16) {
		readers.Go(func() {
			for loaded.Err() == nil {
				time.Sleep(rand.N(2 * oneWay)) // so that reads do not fall into step with the polls
				read(p)
			}
		})
	}
	var waits []time.Duration
	for b.Loop() {
		time.Sleep(rand.N(2 * oneWay))
		waits = append(waits, read(last))
	}
	stop()
	readers.Wait()
	slices.Sort(waits)
	const path = 2 * links * oneWay
	b.ReportMetric(float64(idle)/float64(path), "idle/path")
	for _, percentile := range []int{50, 99} {
		b.ReportMetric(float64(waits[len(waits)*percentile/100])/float64(path), fmt.Sprintf("p%d/path", percentile))
	}
	b.ReportMetric(float64(burst), "polls/1000-reads")
}
