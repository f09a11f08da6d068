package metrics

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

func TestMetersCountByOutcomeAndByPattern(t *testing.T) {
	m := New()
	m.Submitted(time.Second, nil)
	m.Submitted(time.Second, overlay.ErrApplied) // acknowledged, but not timed again
	m.Submitted(time.Second, keyspace.ErrConflict)
	mux := http.NewServeMux()
	mux.Handle("/v1/{name}", http.NotFoundHandler())
	m.counting(mux).ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/v1/secret", nil))

	page := httptest.NewRecorder()
	promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{}).ServeHTTP(page, httptest.NewRequest(http.MethodGet, "/", nil))
	for _, want := range []string{
		`loko_submissions_total{outcome="acknowledged"} 2`,
		`loko_submissions_total{outcome="refused"} 1`,
		`loko_submissions_total{outcome="busy"} 0`,
		`loko_acknowledgement_duration_seconds_count 1`,
		`loko_api_requests_total{class="4xx",route="/v1/{name}"} 1`,
	} {
		if !strings.Contains(page.Body.String(), want) {
			t.Errorf("no %s in:\n%s", want, page.Body)
		}
	}
}
