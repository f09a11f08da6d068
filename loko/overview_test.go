package loko_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/internal/release"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/loko/internal/status/overview"
)

func glance(p *proxytest.Proxy, path string) ([]byte, error) {
	resp, err := http.Get(p.APIURL() + path)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s: %s", path, resp.Status)
	}
	return io.ReadAll(resp.Body)
}

// awaitOverview looks until a condition holds. Its proxies are in the order of their regions.
func awaitOverview(t *testing.T, p *proxytest.Proxy, holds func(overview.Overview) bool) {
	t.Helper()
	proxytest.Eventually(t, func() error {
		body, err := glance(p, "/v1/overview")
		check(t, err)
		var o overview.Overview
		if check(t, json.Unmarshal(body, &o)); !holds(o) {
			time.Sleep(50 * time.Millisecond)
			return fmt.Errorf("the overview is %s", body)
		}
		return nil
	})
}

func TestOverviewFollowsTheTree(t *testing.T) {
	t.Parallel()
	const delay = 10 * time.Millisecond
	r := newRegions(t, delay)
	root, east := statusOf(t, r.root).ID, statusOf(t, r.east).ID
	awaitOverview(t, r.west, func(o overview.Overview) bool {
		if len(o.Proxies) != 3 || slices.ContainsFunc(o.Proxies, func(p overview.Proxy) bool { return p.Contact != overview.Answering }) {
			return false
		}
		p := o.Proxies[1]
		return o.Proxies[0].Root && o.Keyspaces[0].Host == root && p.Parent == root && p.RoundTripMicros >= 2*delay.Microseconds() &&
			p.Last.Leased && p.Last.LeaseMillis > 0 && p.Last.Release == release.Version()
	})
	r.attract(r.east, 48)
	awaitOverview(t, r.west, func(o overview.Overview) bool {
		return o.Keyspaces[0].Host == east && len(o.Moves) == 1 && o.Moves[0].From == root && o.Moves[0].To == east
	})
	r.east.Stop()
	awaitOverview(t, r.west, func(o overview.Overview) bool { return o.Proxies[1].Contact == overview.Silent })
}

func TestLookingIsNoDemand(t *testing.T) {
	t.Parallel()
	r := newRegions(t, 10*time.Millisecond)
	before := total(t, "reads", r.east)
	for range 3 {
		var lookers errgroup.Group
		for _, path := range slices.Repeat([]string{"/v1/overview", "/v1/keyspaces/" + r.routes.String() + "/browse", "/v1/keyspaces/" + r.routes.String() + "/log"}, 48) {
			lookers.Go(func() error {
				_, err := glance(r.east, path)
				return err
			})
		}
		check(t, lookers.Wait())
	}
	status, err := r.east.Client.Status(t.Context(), true)
	check(t, err)
	if k := status.Keyspaces[0]; k.Version == 0 || k.Subscribed || k.Host != r.root.Config.Name || status.Counters["reads"] != before {
		t.Errorf("after many looks the keyspace is %+v, and %d reads were counted", k, status.Counters["reads"]-before)
	}
}
