package loko_test

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"sync/atomic"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
)

// solveCounter counts the solves that a proxy logs with a gap.
type solveCounter struct {
	slog.Handler
	solves *atomic.Int64
}

func (solveCounter) Enabled(context.Context, slog.Level) bool { return true }

func (c solveCounter) Handle(_ context.Context, r slog.Record) error {
	r.Attrs(func(a slog.Attr) bool {
		if a.Key == "gap" {
			c.solves.Add(1)
		}
		return true
	})
	return nil
}

// TestPlacementByBudget reads every keyspace in the east alone.
func TestPlacementByBudget(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		o          loko.PlacementOptions
		restricted bool
		// want is how many of the three keyspaces go east.
		want int
	}{
		"free":          {want: 3},
		"regions":       {restricted: true, want: 2},
		"capacity":      {o: loko.PlacementOptions{Capacities: []string{"east=2"}}, want: 2},
		"too dear":      {o: loko.PlacementOptions{Budget: 1, StoragePrices: []string{"cloud=1e9"}}},
		"within budget": {o: loko.PlacementOptions{Budget: 1e6, StoragePrices: []string{"cloud=1e9"}}, want: 3},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c.o.Period = 100 * time.Millisecond
			var solves atomic.Int64
			tree := proxytest.New(t, func(config *loko.ProxyConfig) {
				config.Lease, config.Placement, config.Region = 30*time.Second, &c.o, "home"
				config.Logger = slog.New(solveCounter{slog.DiscardHandler, &solves})
			})
			east := tree.Join(tree.Root, func(c *loko.ProxyConfig) { c.Name, c.Region, c.Logger = "east", "cloud", nil })
			var ids []keyspace.ID
			for _, name := range []string{"a", "b", "c"} {
				created, err := tree.Root.Signer.Put(t.Context(), name, "key", keyspace.Plain{Data: []byte("value")})
				check(t, err)
				ids = append(ids, created.Keyspace)
			}
			if c.restricted {
				_, _, err := tree.Root.Signer.SetPolicy(t.Context(), "a", func(p *keyspace.Policy) error { p.Regions = "home"; return nil })
				check(t, err)
			}
			read := func() (hosts map[string]int) {
				for _, id := range ids {
					_, err := east.Client.Read(t.Context(), id, keyspace.Level{Kind: keyspace.Cluster})
					check(t, err)
				}
				status, err := tree.Root.Client.Status(t.Context(), true)
				check(t, err)
				hosts = map[string]int{"east": 0, tree.Root.Config.Name: 0}
				for _, k := range status.Keyspaces {
					if hosts[k.Host]++; c.restricted && k.Name == "a" && k.Host == "east" {
						t.Fatal("a is hosted outside its regions")
					}
				}
				return hosts
			}
			want, enough := map[string]int{"east": c.want, tree.Root.Config.Name: 3 - c.want}, solves.Load()+8
			proxytest.Eventually(t, func() error {
				if hosts := read(); !maps.Equal(hosts, want) || solves.Load() < enough {
					return fmt.Errorf("after %d solves the hosts are %v, want %v", solves.Load(), hosts, want)
				}
				return nil
			})
			if moves := total(t, "migrations_in", tree.Root, east); moves != uint64(c.want) {
				t.Errorf("there were %d moves, want %d", moves, c.want)
			}
		})
	}
}
