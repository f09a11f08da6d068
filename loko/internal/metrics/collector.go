package metrics

import (
	"context"
	"math"
	"net/http"
	"runtime"
	"runtime/metrics"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/loko-dns/loko/internal/certfile"
	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/release"
	"github.com/loko-dns/loko/loko/internal/replica"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
	"github.com/loko-dns/loko/loko/internal/status"
)

const (
	metricPrefix = "loko_"
	maxScrapes   = 4
)

// rcodes gives the counter behind each series of dns_responses_total.
var rcodes = map[string]string{
	"NOERROR": "dns_noerror", "NXDOMAIN": "dns_nxdomain", "REFUSED": "dns_refused",
	"SERVFAIL": "dns_servfail", "other": "dns_other_errors",
}

// Handler serves /metrics, and counts and passes on all else. No label comes
// from a request or a zone, so only the number of members adds series.
func (m *Meters) Handler(c Collector, next http.Handler) http.Handler {
	m.registry.MustRegister(c, collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	scrapes := promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes})
	next = m.counting(next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !strings.HasPrefix(r.URL.Path, "/v1/") { // where each answer paces itself
			_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(httpapi.TransferTimeout(0)))
		}
		if r.URL.Path == "/metrics" {
			scrapes.ServeHTTP(w, r)
		} else {
			next.ServeHTTP(w, r)
		}
	})
}

// A Collector reads the metrics that are not [Meters], at each scrape.
type Collector struct {
	Status *status.Reporter
	Engine *engine.Engine
	// Certificates are by service. One without TLS has nil.
	Certificates map[string]*certfile.Pair
	Dnstap       func() (written, dropped uint64)
}

// Describe names nothing: the metrics are whatever Collect finds.
func (Collector) Describe(chan<- *prometheus.Desc) {}

// Collect implements [prometheus.Collector].
func (c Collector) Collect(out chan<- prometheus.Metric) {
	c.collectStatus(out)
	c.collectExpiries(out)
	c.collectWaits(out)
	c.collectDnstap(out)
	collectProcess(out)
}

func (c Collector) collectStatus(out scrape) {
	truth := map[bool]float64{true: 1}
	s := c.Status.Status(context.Background(), false)
	out.gauge("root", "Whether this proxy is the root.", truth[s.Root], nil)
	out.gauge("ready", "Whether /readyz passes.", truth[c.Status.Ready() == nil], nil)
	out.gauge("damaged", "Whether this proxy's status reports damaged files.", truth[s.Damage != ""], nil)
	out.gauge("disk_full", "Whether the data folder is full, or fails to take writes.", truth[s.Disk != ""], nil)
	out.gauge("leased", "Whether this proxy holds a lease.", truth[s.Leased], nil)
	out.gauge("lease_remaining_seconds", "Time left of the lease.", c.leaseLeft(), nil)
	out.gauge("depth", "Links from the root to this proxy, as of its last lease.", float64(max(len(s.Path)-1, 0)), nil)
	out.gauge("children", "Proxies attached to this one.", float64(len(s.Children)), nil)
	out.gauge("members", "Proxies in the tree.", float64(len(s.Members)), nil)
	out.gauge("cloned_members", "Proxies of which several copies are running.", float64(len(s.Clones)), nil)
	out.gauge("zones", "Zones that the directory binds.", float64(s.Zones), nil)
	out.gauge("keyspaces", "Keyspaces of which this proxy has a copy.", float64(s.Held), nil)
	out.gauge("lost_branches", "Losing sides of forks that the data folder keeps.", float64(len(s.LostBranches)), nil)
	out.gauge("keyspaces_without_signer", "At the root, keyspaces that have an editor and no signer.",
		float64(len(c.Status.WithoutSigner())), nil)
	out.gauge("members_on_probation", "Proxies in the tree that are given no lease, as they have delayed writes.",
		float64(len(s.Probation)), nil)
	out.gauge("on_probation", "Whether this proxy is one of those.", truth[s.OnProbation()], nil)
	out.gauge("follows_failing", "At the root, followed zones that no signer keeps current.",
		float64(len(c.Status.FailingFollows())), nil)
	out.gauge("aliases_failing", "At the root, zones with an ALIAS that no signer keeps resolved.",
		float64(len(c.Status.FailingAliases())), nil)
	for name, n := range s.Counters {
		switch name {
		case "block_cache_bytes":
			out.gauge(name, "Disk that the cached blocks of large values take.", float64(n), nil)
		case "cached":
			out.gauge("keyspaces_cached", "Keyspaces that count toward the cache limit.", float64(n), nil)
		default:
			out.counter(name, "Count of "+strings.ReplaceAll(name, "_", " ")+".", n, nil)
		}
	}
	for rcode, name := range rcodes {
		out.counter("dns_responses", "DNS responses, by response code.",
			s.Counters[name], prometheus.Labels{"rcode": rcode})
	}
}

// leaseLeft is infinite at a lone root, which needs nobody's lease.
func (c Collector) leaseLeft() float64 {
	left := max(c.Engine.Lease()-clock.Now(), 0)
	if left > 2*replica.MaxLease {
		return math.Inf(1)
	}
	return left.Seconds()
}

func (c Collector) collectExpiries(out scrape) {
	if all := c.validity(); !all.Expiry.IsZero() {
		out.gauge("signature_expiry_timestamp_seconds",
			"When the first DNSSEC signature of any zone served here expires.", float64(all.Expiry.Unix()), nil)
		out.gauge("signature_inception_timestamp_seconds",
			"When the last DNSSEC signature of any zone served here becomes valid.",
			float64(all.Inception.Unix()), nil)
	}
	for service, pair := range c.Certificates {
		if pair != nil {
			out.gauge("certificate_expiry_timestamp_seconds", "When the TLS certificate in use expires.",
				float64(pair.Leaf().NotAfter.Unix()), prometheus.Labels{"service": service})
		}
	}
}

// validity returns when the signatures of all zones are valid.
func (c Collector) validity() (all rrset.Validity) {
	for _, v := range c.Status.Signatures.Validities(time.Now()) {
		if all.Expiry.IsZero() || v.Expiry.Before(all.Expiry) {
			all.Expiry = v.Expiry
		}
		if v.Inception.After(all.Inception) {
			all.Inception = v.Inception
		}
	}
	return all
}

func (c Collector) collectWaits(out scrape) {
	sides := map[bool]string{false: "downstream", true: "upstream"}
	for label, total := range c.Status.Waits.Totals() {
		labels := prometheus.Labels{"proxy": label.Proxy, "side": sides[label.Upstream]}
		out.counter("write_waits", "Waits of a second or more, by the proxy that caused them.", total.Count, labels)
		out.sum("write_wait_seconds", "Time spent in those waits.", total.Time.Seconds(), labels)
	}
}

func (c Collector) collectDnstap(out scrape) {
	written, dropped := c.Dnstap()
	out.counter("dnstap_written", "Messages written as dnstap.", written, nil)
	out.counter("dnstap_dropped", "Messages left out of dnstap, as the queue was full or a write failed.", dropped, nil)
}

func collectProcess(out scrape) {
	heap := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(heap)
	out.gauge("heap_live_bytes", "Memory that the last garbage collection found in use.",
		float64(heap[0].Value.Uint64()), nil)
	out.gauge("goroutines", "Goroutines in the process.", float64(runtime.NumGoroutine()), nil)
	out.gauge("build_info", "The release, and the Go that built it.", 1,
		prometheus.Labels{"version": release.Version(), "goversion": runtime.Version()})
}

type scrape chan<- prometheus.Metric

func (out scrape) gauge(name, help string, value float64, labels prometheus.Labels) {
	out <- prometheus.MustNewConstMetric(prometheus.NewDesc(metricPrefix+name, help, nil, labels),
		prometheus.GaugeValue, value)
}

func (out scrape) counter(name, help string, n uint64, labels prometheus.Labels) {
	out.sum(name, help, float64(n), labels)
}

func (out scrape) sum(name, help string, value float64, labels prometheus.Labels) {
	out <- prometheus.MustNewConstMetric(prometheus.NewDesc(metricPrefix+name+"_total", help, nil, labels),
		prometheus.CounterValue, value)
}
