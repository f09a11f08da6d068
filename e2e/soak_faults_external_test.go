//go:build linux && external

package e2e

import (
	"fmt"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/e2e/internal/workload"
	"github.com/loko-dns/loko/keyspace"
)

// A soakFault harms one machine, until mend is called.
type soakFault struct {
	name string
	// stops says that the proxy cannot answer meanwhile, and ends that its process does not survive.
	stops, ends bool
	begin       func(s *soak, m *lab.Machine) (mend func())
}

var soakFaults = []soakFault{
	{"kill -9", true, true, func(_ *soak, m *lab.Machine) func() {
		m.Kill()
		return m.Start
	}},
	{"SIGTERM", true, true, func(_ *soak, m *lab.Machine) func() {
		m.Stop()
		return m.Start
	}},
	{"SIGSTOP", true, false, func(_ *soak, m *lab.Machine) func() {
		m.Signal(syscall.SIGSTOP)
		return func() { m.Signal(syscall.SIGCONT) }
	}},
	{"crash loop", true, true, func(_ *soak, m *lab.Machine) func() {
		for range 4 {
			m.Kill()
			m.Launch()
			time.Sleep(2 * soakLease / 3)
		}
		return m.AwaitReady
	}},
	{"new address", true, true, func(_ *soak, m *lab.Machine) func() {
		m.Kill()
		m.MoveOverlay()
		return m.Start
	}},
	{"partition", false, false, func(_ *soak, m *lab.Machine) func() { return m.CutOff() }},
	{"deafness", false, false, func(_ *soak, m *lab.Machine) func() { return m.Deafen() }},
	{"hung disk", false, false, func(_ *soak, m *lab.Machine) func() { return m.HangDisk() }},
	{"full disk", false, false, func(_ *soak, m *lab.Machine) func() { return m.FillDisk() }},
	{"slow link and large change", false, false, func(s *soak, m *lab.Machine) func() {
		mend := m.Slow("2mbit")
		s.applyBulk(m.Proxy)
		return mend
	}},
}

const (
	bulkOrigin = "bulk.example."
	bulkSize   = 300_000
	// warmBulkVersions fill the 4 MiB of a zone's changes that a proxy keeps in memory, so that any later growth is a leak.
	warmBulkVersions = 16
)

// applyBulk replaces every record of a large zone, which all proxies must then have or call stale.
func (s *soak) applyBulk(through *lab.Proxy) {
	s.bulkVersion++
	mark := fmt.Sprint("v", s.bulkVersion)
	s.home.Run("apply", "--yes", "--server", through.URL(), bulkyZone(s.t, bulkOrigin, mark, bulkSize))
	for _, p := range s.proxies {
		response, err := p.Query("mark."+bulkOrigin, dns.TypeTXT)
		must(s.t, err)
		if len(response.Answer) != 1 || response.Answer[0].(*dns.TXT).Txt[0] != mark && !workload.IsStale(response) {
			s.t.Errorf("%s lacks %s, and does not say so:\n%v", p.Name, mark, response)
		}
	}
}

// A darkWatch fails a test if a proxy that is running leaves a query unanswered.
type darkWatch struct {
	t       *testing.T
	proxies []*lab.Proxy
	// outages counts, for each proxy, the starts and ends of the times when it need not answer.
	outages  []atomic.Uint64
	answered atomic.Uint64
}

func newDarkWatch(t *testing.T, proxies []*lab.Proxy) *darkWatch {
	return &darkWatch{t: t, proxies: proxies, outages: make([]atomic.Uint64, len(proxies))}
}

// ask is [workload.Mix.Watch].
func (w *darkWatch) ask(proxy int, z *workload.Zone, query func() error) {
	before := w.outages[proxy].Load()
	if z.Policy.CutOff == keyspace.CutOffFail || before%2 == 1 {
		return
	}
	if err := query(); err == nil {
		w.answered.Add(1)
	} else if w.outages[proxy].Load() == before && w.t.Context().Err() == nil {
		w.t.Errorf("DNS is dark at %s, for %s: %v", w.proxies[proxy].Name, z.Origin, err)
	}
}

// excuse lets a proxy be silent until the function that it returns is called.
func (w *darkWatch) excuse(proxy int) (end func()) {
	w.outages[proxy].Add(1)
	return func() { w.outages[proxy].Add(1) }
}
