package client_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer"
)

// A slowRelay stands between a client and a proxy's API.
type slowRelay struct {
	url   string
	delay atomic.Int64 // before each piece of an answer
	// cut drops every connection at once, as the death of a process does.
	cut func()
}

func newSlowRelay(t *testing.T, to string) *slowRelay {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	life, cut := context.WithCancel(t.Context())
	context.AfterFunc(life, func() { listener.Close() })
	r := &slowRelay{url: "http://" + listener.Addr().String(), cut: cut}
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			go r.carry(life, near, strings.TrimPrefix(to, "http://"))
		}
	}()
	return r
}

func (r *slowRelay) carry(life context.Context, near net.Conn, to string) {
	defer near.Close()
	far, err := net.Dial("tcp", to)
	if err != nil {
		return
	}
	defer context.AfterFunc(life, func() { far.Close() })()
	go func() { _, _ = io.Copy(far, near); far.Close() }()
	piece := make([]byte, 64<<10)
	for n, err := far.Read(piece); err == nil; n, err = far.Read(piece) {
		select {
		case <-time.After(time.Duration(r.delay.Load())):
			_, _ = near.Write(piece[:n])
		case <-life.Done():
			return
		}
	}
}

func rebindingClient(t *testing.T, url string, fallbacks ...string) *client.Client {
	c, err := client.New(url, client.Options{Rebind: true, Fallbacks: fallbacks})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

func TestRebindUnderReadersAndAWriter(t *testing.T) {
	for name, harm := range map[string]func(*proxytest.Proxy, *slowRelay){
		"slowed": func(_ *proxytest.Proxy, r *slowRelay) { r.delay.Store(int64(time.Second)) },
		"hung":   func(_ *proxytest.Proxy, r *slowRelay) { r.delay.Store(int64(time.Hour)) },
		"killed": func(p *proxytest.Proxy, r *slowRelay) { r.cut(); p.Stop() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			testRebind(t, harm)
		})
	}
}

func testRebind(t *testing.T, harm func(*proxytest.Proxy, *slowRelay)) {
	zone := func(n int64) string {
		return fmt.Sprintf("@ 60 SOA ns hostmaster 1 1h 1h 1w 60\n@ NS ns.example.net.\nn TXT %d\n", n)
	}
	tree := proxytest.New(t)
	tree.Apply("example.com", zone(0))
	// The proxy that is left lags, so a client that moves there finds it behind.
	tree.Join(tree.Root, func(c *loko.ProxyConfig) {
		c.LinkDelay = func(string) time.Duration { return 10 * time.Millisecond }
	})
	victim := tree.Join(tree.Root)
	relay := newSlowRelay(t, victim.APIURL())
	// The others are further off than the victim, so that only the harm moves the client.
	others := []*slowRelay{newSlowRelay(t, tree.Proxies[1].APIURL()), newSlowRelay(t, tree.Root.APIURL())}
	others[0].delay.Store(int64(30 * time.Millisecond))
	others[1].delay.Store(int64(60 * time.Millisecond))
	c := rebindingClient(t, relay.url, others[0].url, others[1].url)

	var workers sync.WaitGroup
	var stopped atomic.Bool
	defer workers.Wait()
	defer stopped.Store(true)
	var counts []*atomic.Int64
	work := func(step func(n int64) error) {
		count := new(atomic.Int64)
		counts = append(counts, count)
		workers.Go(func() {
			for ; !stopped.Load(); count.Add(1) {
				if err := step(count.Load() + 1); err != nil {
					t.Error(err)
					stopped.Store(true)
				}
			}
		})
	}
	owner := signer.New(tree.Keys, c)
	work(func(n int64) error {
		_, err := owner.Apply(t.Context(), signer.ApplyOptions{}, proxytest.ZoneFile(t, "example.com", zone(n)))
		return err
	})
	var newest atomic.Uint64 // that any reader has been given
	for _, level := range []keyspace.Level{{}, {Kind: keyspace.Cluster}, {Kind: keyspace.Fresh}, {Kind: keyspace.Bounded, Bound: time.Hour}, {Kind: keyspace.Local}} {
		work(func(int64) error {
			floor := newest.Load()
			answer, err := c.Lookup(t.Context(), "n.example.com", dns.TypeTXT, level)
			if err != nil {
				return fmt.Errorf("a %s read failed: %w", level, err)
			}
			if answer.Head.Version < floor {
				return fmt.Errorf("a %s read went back from version %d to %d", level, floor, answer.Head.Version)
			}
			newest.CompareAndSwap(floor, answer.Head.Version)
			return nil
		})
	}
	progress := func() {
		for i, count := range counts {
			goal := count.Load() + 3
			proxytest.Eventually(t, func() error {
				if count.Load() < goal && !stopped.Load() {
					return fmt.Errorf("worker %d is stuck", i)
				}
				return nil
			})
		}
	}
	progress()
	harm(victim, relay)
	progress()
	wantProxies(t, c, func(urls []string) bool { return urls[0] != relay.url })
}

// wantProxies reads, since only requests start probes, until the client's proxies are as wanted.
func wantProxies(t *testing.T, c *client.Client, wanted func(urls []string) bool) {
	t.Helper()
	proxytest.Eventually(t, func() error {
		if _, err := c.Directory(t.Context(), keyspace.Level{}); err != nil {
			t.Fatal(err)
		}
		if urls := c.Proxies(); !wanted(urls) {
			return fmt.Errorf("the client's proxies are %v", urls)
		}
		return nil
	})
}

func TestRebindLearnsOfMembersByReferral(t *testing.T) {
	tree := proxytest.New(t)
	edge := tree.Join(tree.Root)
	c := rebindingClient(t, edge.APIURL())
	wantProxies(t, c, func(urls []string) bool { return slices.Contains(urls, tree.Root.APIURL()) })
	edge.Stop()
	wantProxies(t, c, func(urls []string) bool { return urls[0] == tree.Root.APIURL() })
}
