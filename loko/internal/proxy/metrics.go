package proxy

import (
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/loko-dns/loko/internal/rrset"
)

const maxScrapes = 4

// withMetrics serves /metrics, and passes all else on. No metric has a label, so
// their number does not grow with the zones or the tree.
func (p *Proxy) withMetrics(next http.Handler) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{p}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	metrics := promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/metrics" {
			metrics.ServeHTTP(w, r)
		} else {
			next.ServeHTTP(w, r)
		}
	})
}

type collector struct{ *Proxy }

// Describe names nothing: the metrics are whatever Collect finds.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	send := func(kind prometheus.ValueType, name, help string, value float64) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("loko_"+name, help, nil, nil), kind, value)
	}
	gauge := func(name, help string, value int64) { send(prometheus.GaugeValue, name, help, float64(value)) }
	truth := map[bool]int64{true: 1}

	s := c.Status(c.life, false)
	gauge("root", "Whether this proxy is the root.", truth[s.Root])
	gauge("leased", "Whether this proxy holds a lease.", truth[s.Leased])
	gauge("children", "Proxies attached to this one.", int64(len(s.Children)))
	gauge("members", "Proxies in the tree.", int64(len(s.Members)))
	gauge("zones", "Zones that the directory binds.", int64(s.Zones))
	gauge("keyspaces", "Keyspaces of which this proxy has a copy.", int64(s.Held))
	if expiry := c.firstExpiry(); !expiry.IsZero() {
		gauge("signature_expiry_timestamp_seconds", "When the first DNSSEC signature of any zone held here expires.", expiry.Unix())
	}
	for name, n := range s.Counters {
		if name == "cached" {
			gauge("keyspaces_cached", "Keyspaces that count toward the cache limit.", int64(n))
		} else {
			send(prometheus.CounterValue, name+"_total", "Count of "+strings.ReplaceAll(name, "_", " ")+".", float64(n))
		}
	}
}

func (p *Proxy) firstExpiry() (first time.Time) {
	zones, _ := p.catalog.directory().Zones() // the directory is whole
	now := time.Now()
	for origin, id := range zones {
		expiry, _ := rrset.Expiry(p.engine.Load().Held(id).Tree(), origin, now) // an unsigned zone has none
		if !expiry.IsZero() && (first.IsZero() || expiry.Before(first)) {
			first = expiry
		}
	}
	return first
}
