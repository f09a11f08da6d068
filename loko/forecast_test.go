package loko_test

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
)

func TestSubscribesBeforeTheRise(t *testing.T) {
	t.Parallel()
	const period = 3 * time.Second
	tree := proxytest.New(t, func(c *loko.ProxyConfig) { c.MigrationThreshold, c.MigrationWindow = 1, period/10 })
	fillWithZones(t, tree, 1)
	plain := tree.Join(tree.Root)
	edge := tree.Join(tree.Root, func(c *loko.ProxyConfig) { c.Forecast = loko.ForecastOptions{Enabled: true, Period: period} })
	subscribed := func(p *proxytest.Proxy) bool {
		status, err := p.Client.Status(t.Context(), true)
		check(t, err)
		return slices.ContainsFunc(status.Keyspaces, func(k loko.KeyspaceStatus) bool { return k.Name == originOf(0) && k.Subscribed })
	}

	rise := time.Now()
	phase := func() time.Duration { return time.Since(rise) % period }
	for _, p := range []*proxytest.Proxy{edge, plain} {
		check(t, forEach(400, 4, func(int) error { return queryZone(p, 0, new(atomic.Int64)) }))
	}

	// In the night, updates end both subscriptions.
	updates := 0
	proxytest.Eventually(t, func() error {
		if time.Since(rise) < period/3 {
			return errors.New("it is still day")
		}
		if !subscribed(edge) && !subscribed(plain) {
			return nil
		}
		updates++
		_, _, err := tree.Root.Signer.SetPolicy(t.Context(), originOf(0), func(p *keyspace.Policy) error {
			return p.Set("level", []string{"linearizable", "fresh"}[updates%2])
		})
		check(t, err)
		return errors.New("a proxy is still subscribed")
	})

	// Nobody reads again. If a stall hides one morning, the next will do.
	proxytest.Eventually(t, func() error {
		is := subscribed(edge)
		lead := period - phase()
		if !is || lead > period/4 {
			return fmt.Errorf("%v before the rise, subscribed is %v", lead, is)
		}
		t.Logf("subscribed %v before the rise", lead)
		return nil
	})
	if subscribed(plain) {
		t.Error("the proxy without forecasts subscribed too")
	}
}
