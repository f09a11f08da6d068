package loko_test

import (
	"fmt"
	"maps"
	"math"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
)

const expiryMetric = "signature_expiry_timestamp_seconds"

// scrape returns a proxy's own series, with their labels and without the prefix.
func scrape(t *testing.T, p *proxytest.Proxy) map[string]float64 {
	t.Helper()
	_, text := fetchRaw(t, p, http.MethodGet, "/metrics")
	series := map[string]float64{}
	for _, line := range regexp.MustCompile(`(?m)^loko_(.*) (\S+)$`).FindAllStringSubmatch(string(text), -1) {
		value, err := strconv.ParseFloat(line[2], 64)
		check(t, err)
		series[line[1]] = value
	}
	return series
}

func TestMetrics(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t)
	tree.Apply("example.", smallZone)
	edge := tree.Join(tree.Root)
	answer(t, edge)
	before := scrape(t, edge)
	setWWW(t, edge, "changed")
	fetchRaw(t, edge, http.MethodDelete, "/v1/tree")
	after := scrape(t, edge)
	for name, want := range map[string]float64{
		"root": 0, "ready": 1, "depth": 1, "zones": 1, "members": 2, "dns_queries_total": 1, "dns_noerror_total": 1,
		`dns_responses_total{rcode="NOERROR"}`: 1, `dns_responses_total{rcode="SERVFAIL"}`: 0,
		`api_requests_total{class="4xx",route="/v1/tree"}`:    1,
		`api_requests_total{class="2xx",route="/v1/changes"}`: 1,
		`submissions_total{outcome="acknowledged"}`:           1, "acknowledgement_duration_seconds_count": 1,
	} {
		if got, ok := after[name]; !ok || got != want {
			t.Errorf("%s is %v (present: %t), want %v", name, got, ok, want)
		}
	}
	proxytest.Eventually(t, func() error {
		const commits = "commit_duration_seconds_count"
		now := scrape(t, edge)
		if left := now["lease_remaining_seconds"]; now[commits] <= before[commits] || left <= 0 || left > 3 {
			return fmt.Errorf("%v commits after %v, and %v s of the lease left", now[commits], before[commits], left)
		}
		return nil
	})
	if left := scrape(t, tree.Root)["lease_remaining_seconds"]; !math.IsInf(left, 1) {
		t.Errorf("a lone root has %v s of its lease left", left)
	}

	if _, ok := after[expiryMetric]; ok {
		t.Error("an unsigned zone has an expiry")
	}
	_, err := tree.Root.Signer.StartSigning(t.Context(), "example.", signer.DefaultAlgorithm)
	check(t, err)
	if days := time.Until(time.Unix(int64(scrape(t, edge)[expiryMetric]), 0)).Hours() / 24; days < 15 || days > 60 {
		t.Errorf("new signatures expire in %.0f days", days)
	}
	setPolicy(t, tree.Root, "example.", "access=private")
	if _, ok := scrape(t, edge)[expiryMetric]; ok {
		t.Error("a private zone shows when its signatures expire")
	}
}

func TestMetricLabelsStayBounded(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t)
	p := tree.Root
	traffic := func(round int) []string {
		word := fmt.Sprint("secret", round)
		origin := word + ".example."
		tree.Apply(origin, smallZone)
		setPolicy(t, p, origin, "access=private")
		id, err := p.Client.FindKeyspace(t.Context(), origin, keyspace.Level{})
		check(t, err)
		askDNS(t, p, new(dns.Msg).SetQuestion("www."+origin, uint16(round+1)))
		space := "/v1/keyspaces/" + id.String()
		for _, path := range []string{
			"/" + word, "//" + word, "/v1/../" + word, "/v1/tree?" + word, "/v1/records/" + origin + "/A",
			space + "/entries", space + "/entries/" + word, space + "/heads", "/v1/keyspaces/" + word + "/proof",
		} {
			fetchRaw(t, p, http.MethodGet, path)
			fetchRaw(t, p, strings.ToUpper(word), path)
		}
		series := slices.Sorted(maps.Keys(scrape(t, p)))
		for _, s := range series {
			if strings.Contains(strings.ToLower(s), "secret") || strings.Contains(s, id.String()) {
				t.Errorf("a label comes from a request or a zone: %s", s)
			}
		}
		return series
	}
	traffic(0) // the first zone takes routes that later ones may not
	want := traffic(1)
	for round := 2; round < 8; round++ {
		if got := traffic(round); !slices.Equal(got, want) {
			t.Fatalf("round %d has the series %q, not %q", round, got, want)
		}
	}
}
