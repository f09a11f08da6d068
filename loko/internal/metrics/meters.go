// Package metrics serves /metrics for Prometheus. [Meters] are recorded as things
// happen, and a [Collector] reads the rest at each scrape.
package metrics

import (
	"cmp"
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/loko-dns/loko/overlay"
)

// durationBuckets reach from a fast disk's sync to a wait for several leases.
var durationBuckets = []float64{.00025, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30}

// Meters are the metrics that are recorded as things happen. Every label's value
// is a constant of the program.
type Meters struct {
	registry                  *prometheus.Registry
	commits, acknowledgements prometheus.Histogram
	commitFailures            prometheus.Counter
	zoneFileErrors            prometheus.Counter
	reloadFailures            prometheus.Counter
	lastReloadFailed          prometheus.Gauge
	submissions, requests     *prometheus.CounterVec
	requestSeconds            *prometheus.CounterVec
}

// New returns meters at zero.
func New() *Meters {
	m := &Meters{registry: prometheus.NewRegistry()}
	factory := promauto.With(m.registry)
	histogram := func(name, help string) prometheus.Histogram {
		return factory.NewHistogram(prometheus.HistogramOpts{
			Name: metricPrefix + name, Help: help, Buckets: durationBuckets,
		})
	}
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return factory.NewCounterVec(prometheus.CounterOpts{Name: metricPrefix + name, Help: help}, labels)
	}
	m.commits = histogram("commit_duration_seconds",
		"Time to make a batch of changes durable, on the root group's quorum if this proxy leads one.")
	m.acknowledgements = histogram("acknowledgement_duration_seconds",
		"Time from the submission of a change here to its acknowledgement.")
	m.commitFailures = counter("commit_failures_total", "Batches that were not made durable.").WithLabelValues()
	m.zoneFileErrors = counter("zone_file_errors_total",
		"Errors that kept zone files from being applied.").WithLabelValues()
	m.reloadFailures = counter("reload_failures_total",
		"Reloads that left a setting or a zone file as it was, for a fault.").WithLabelValues()
	m.lastReloadFailed = factory.NewGauge(prometheus.GaugeOpts{
		Name: metricPrefix + "last_reload_failed", Help: "1 if the latest reload failed.",
	})
	m.submissions = counter("submissions_total",
		"Admitted changes and transactions that were submitted here, by outcome.", "outcome")
	m.requests = counter("api_requests_total", "API requests, by route pattern and class of status.", "route", "class")
	m.requestSeconds = counter("api_request_seconds_total", "Time spent on API requests, by route pattern.", "route")
	// A series that first appears at 1 shows no increase.
	for _, err := range []error{
		nil, overlay.ErrUnknown, overlay.ErrUnavailable, overlay.ErrBusy, overlay.ErrStorage, errors.ErrUnsupported,
	} {
		m.submissions.WithLabelValues(outcome(err))
	}
	return m
}

// CountZoneFileError adds one to the metric of zone files that were not applied.
func (m *Meters) CountZoneFileError() { m.zoneFileErrors.Inc() }

// Reloaded records how a reload ended.
func (m *Meters) Reloaded(failed bool) {
	if failed {
		m.reloadFailures.Inc()
		m.lastReloadFailed.Set(1)
	} else {
		m.lastReloadFailed.Set(0)
	}
}

// Committed records how a batch of writes ended.
func (m *Meters) Committed(took time.Duration, err error) {
	if err != nil {
		m.commitFailures.Inc()
		return
	}
	m.commits.Observe(took.Seconds())
}

// Submitted records how a submission ended.
func (m *Meters) Submitted(took time.Duration, err error) {
	m.submissions.WithLabelValues(outcome(err)).Inc()
	if err == nil {
		m.acknowledgements.Observe(took.Seconds())
	}
}

func outcome(err error) string {
	switch {
	case err == nil || errors.Is(err, overlay.ErrApplied):
		return "acknowledged"
	case errors.Is(err, overlay.ErrUnknown):
		return "unknown"
	case errors.Is(err, overlay.ErrUnavailable):
		return "unavailable"
	case errors.Is(err, overlay.ErrBusy):
		return "busy"
	case errors.Is(err, overlay.ErrStorage):
		return "storage"
	}
	return "refused"
}

// counting counts the requests to a handler that routes with an [http.ServeMux].
func (m *Meters) counting(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		began, answer := time.Now(), &statusWriter{ResponseWriter: w, status: http.StatusOK}
		next.ServeHTTP(answer, r)
		route := cmp.Or(r.Pattern, "other")
		if w.Header().Get("Location") != "" { // when the mux redirects, its pattern may be the request's own path
			route = "other"
		}
		m.requests.WithLabelValues(route, strconv.Itoa(answer.status/100)+"xx").Inc()
		m.requestSeconds.WithLabelValues(route).Add(time.Since(began).Seconds())
	})
}

type statusWriter struct {
	http.ResponseWriter
	status int
}

func (w *statusWriter) WriteHeader(status int) {
	w.status = status
	w.ResponseWriter.WriteHeader(status)
}

// Unwrap lets handlers set the connection's deadlines.
func (w *statusWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
