//go:build linux && external

package e2e

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/keyspace"
)

// The root is full. Its first child, which a swap would choose, runs the last release. So does the busy proxy's child.
func TestASwapPassesOverAProxyOfTheLastRelease(t *testing.T) {
	t.Parallel()
	const lease = "--lease=500ms"
	released := lab.Released(t)
	home, root := foundExample(t, lease, "--max-children=3")
	joinReleased := func(parent *lab.Proxy, name string) *lab.Proxy {
		p := lab.NewHome(t).NewProxy(name, "--join", home.Invite(parent), lease)
		p.Home.Binary = released
		p.Start()
		return p
	}
	old := joinReleased(root, "old")
	idle := home.Join(root, "idle", lease)
	mid := home.Join(root, "mid", lease, "--max-children=1")
	busy := home.Join(mid, "busy", lease, "--max-children=1")
	below := joinReleased(busy, "below")

	reading, stop := context.WithCancel(t.Context())
	var reader sync.WaitGroup
	defer reader.Wait()
	defer stop()
	client := below.Client()
	reader.Go(func() {
		for ; reading.Err() == nil; time.Sleep(20 * time.Millisecond) {
			// The directory never leaves the root. A read may fail during a move.
			_, _ = client.Directory(reading, keyspace.Level{Kind: keyspace.Linearizable})
		}
	})
	idle.Await("changing parents in a swap")
	for p, parent := range map[*lab.Proxy]*lab.Proxy{busy: root, idle: mid, old: root, below: busy} {
		lab.Eventually(t, func() error {
			if s := p.Status(); !s.Leased || s.Path[len(s.Path)-2].Name != parent.Name {
				return fmt.Errorf("%s is not under %s: %v", p.Name, parent.Name, s.Path)
			}
			return nil
		})
	}
	home.Run("set", "swapped.example.com", "A", "192.0.2.9")
	for _, p := range []*lab.Proxy{old, idle, busy, below} {
		lab.Eventually(t, func() error { return p.Answers("swapped.example.com.", dns.TypeA, "192.0.2.9") })
	}
}
