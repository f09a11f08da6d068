package overview

import (
	"errors"
	"slices"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

// A member is what has been heard from one proxy.
type member struct {
	asking, measuring poll

	report   Report
	heard    time.Time // zero until the first report
	err      error     // of the last question
	rates    *Rates
	base     Report // the earlier end of the next rates
	measures Measures
}

// A poll is a question that is put again and again, one at a time.
type poll struct {
	began time.Time
	done  chan struct{} // nil unless it is under way
}

func (p *poll) due(now time.Time, every time.Duration) bool {
	return p.done == nil && now.Sub(p.began) >= every
}

func (m *member) contact(now time.Time) Contact {
	switch {
	case errors.Is(m.err, ErrEarlier):
		return Earlier
	case m.err != nil:
		return Silent
	case now.Sub(m.heard) > trustFor:
		return Awaited
	}
	return Answering
}

func (m *member) lacks(ids []keyspace.ID) bool {
	return slices.ContainsFunc(ids, func(id keyspace.ID) bool {
		_, asked := m.report.Holdings[id]
		return !asked
	})
}

func (m *member) hear(a Report, err error, now time.Time) {
	m.err = err
	if err != nil {
		return
	}
	m.report, m.heard = a, now
	switch span := a.Clock - m.base.Clock; {
	case m.base.Counters == nil || span < 0 || span > 2*trustFor:
		m.base, m.rates = a, nil
	case span >= askEvery/2:
		m.base, m.rates = a, ratesBetween(m.base, a)
	}
}

// ratesBetween returns nil if the proxy has restarted.
func ratesBetween(from, to Report) *Rates {
	for name, n := range to.Counters {
		if n < from.Counters[name] {
			return nil
		}
	}
	rate := func(name string) float64 {
		return float64(to.Counters[name]-from.Counters[name]) / (to.Clock - from.Clock).Seconds()
	}
	return &Rates{Queries: rate("dns_queries"), Failed: rate("dns_servfail"), Stale: rate("dns_stale")}
}
