package frontend

import (
	"sync/atomic"

	"github.com/miekg/dns"
)

type counter int

// Every packet adds one to exactly one of the counters before firstDetail.
const (
	countNoError counter = iota
	countNXDomain
	countRefused
	countServFail
	countOtherError
	countDropped

	countTruncated
	countParked
	countStale
	countLimited
	countBadTSIG
	countTransfers
	countTransferRefused
	countRelayed
	countRelayLimited
	numCounters

	firstDetail = countTruncated
)

var counterNames = [numCounters]string{
	countNoError:    "dns_noerror",
	countNXDomain:   "dns_nxdomain",
	countRefused:    "dns_refused",
	countServFail:   "dns_servfail",
	countOtherError: "dns_other_errors",
	countDropped:    "dns_dropped",
	countTruncated:  "dns_truncated",
	countParked:     "dns_parked",
	countStale:      "dns_stale",

	countLimited:         "dns_rate_limited",
	countBadTSIG:         "dns_tsig_failures",
	countTransfers:       "dns_transfers",
	countTransferRefused: "dns_transfers_refused",
	countRelayed:         "dns_relayed",
	countRelayLimited:    "dns_relay_limited",
}

func rcodeCounter(rcode int) counter {
	switch rcode {
	case dns.RcodeSuccess:
		return countNoError
	case dns.RcodeNameError:
		return countNXDomain
	case dns.RcodeRefused:
		return countRefused
	case dns.RcodeServerFailure:
		return countServFail
	}
	return countOtherError
}

// counters are spread over tallies so that workers seldom share a cache line.
type counters struct {
	tallies [64]tally
	taken   atomic.Uint32
}

type tally struct {
	counts [numCounters]atomic.Uint64
	_      [64]byte
}

func (c *counters) take() *tally { return &c.tallies[c.taken.Add(1)%uint32(len(c.tallies))] }

func (t *tally) add(c counter) { t.counts[c].Add(1) }

// Counters returns the totals since the frontend was made, by name.
func (f *Frontend) Counters() map[string]uint64 {
	totals := make(map[string]uint64, numCounters+1)
	for i := range f.counters.tallies {
		for c := range numCounters {
			n := f.counters.tallies[i].counts[c].Load()
			totals[counterNames[c]] += n
			if c < firstDetail {
				totals["dns_queries"] += n
			}
		}
	}
	return totals
}
