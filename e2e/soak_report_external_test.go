//go:build linux && external

package e2e

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/loko-dns/loko/e2e/internal/growth"
	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/e2e/internal/workload"
	"github.com/loko-dns/loko/internal/sim/history"
)

const (
	// warmUpdates of each zone fill the longest bounded cache, the store's log.
	warmUpdates = 1024
	// leastJudged lets each third of the samples see a proxy in its lightest role.
	leastJudged = 6 * time.Minute
	// fullSoak is long enough that growth must be judged.
	fullSoak = 20 * time.Minute
)

// A soakReport adds up the rounds of a soak, and watches the spared proxies.
type soakReport struct {
	t           *testing.T
	proxies     []*lab.Proxy
	began, warm time.Time

	faults, answered, unanswered tally
	updates                      map[string]int // acknowledged, by zone

	samples      [][]growth.Sample // in the order of spared
	stopWatching func()
}

type tally map[string]int

func (t tally) String() string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(t)) {
		parts = append(parts, fmt.Sprint(name, " ", t[name]))
	}
	return strings.Join(parts, ", ")
}

func startSoakReport(t *testing.T, proxies []*lab.Proxy, zones []*workload.Zone) *soakReport {
	r := &soakReport{
		t: t, proxies: proxies, began: time.Now(), faults: tally{}, answered: tally{}, unanswered: tally{},
		updates: map[string]int{}, samples: make([][]growth.Sample, len(spared)),
	}
	for _, z := range zones {
		r.updates[z.Origin] = 0
	}
	ctx, cancel := context.WithCancel(t.Context())
	var watching sync.WaitGroup
	for i, p := range spared {
		watching.Go(func() { r.samples[i] = growth.Watch(ctx, proxies[p].URL(), proxies[p].PID()) })
	}
	r.stopWatching = func() { cancel(); watching.Wait() }
	return r
}

func (r *soakReport) addRound(fault string, ops []workload.Op) {
	r.faults[fault]++
	for _, op := range ops {
		switch {
		case op.Outcome == history.Unknown:
			r.unanswered["update of unknown outcome"]++
		case op.Outcome == history.Failed && op.Kind == history.Update:
			r.unanswered["refused update"]++
		case op.Outcome == history.Failed:
			r.unanswered["read"]++
		default:
			r.answered[describe(op)]++
			if op.Kind == history.Update {
				r.updates[op.Object]++
			}
		}
	}
	if r.warm.IsZero() && slices.Min(slices.Collect(maps.Values(r.updates))) >= warmUpdates {
		r.warm = time.Now()
	}
}

const transactionPart = "part of a transaction"

func describe(op workload.Op) string {
	switch {
	case op.Stale:
		return "DNS marked stale"
	case op.DNS:
		return "DNS " + op.Kind.String()
	case op.Kind == history.Update && op.Group != 0:
		return transactionPart
	}
	return op.Kind.String()
}

// finish prints the summary. It fails a soak that leaked, or that left something out.
func (r *soakReport) finish() {
	r.stopWatching()
	r.t.Logf("%v with seed %d\nfaults: %v\nsucceeded: %v\nfailed: %v", time.Since(r.began).Round(time.Second), *soakSeed, r.faults, r.answered, r.unanswered)
	if r.t.Failed() {
		return
	}
	wanted := []string{transactionPart}
	for kind := history.Update; kind <= history.Snapshot; kind++ {
		if wanted = append(wanted, kind.String()); kind != history.Update && kind <= history.Local {
			wanted = append(wanted, "DNS "+kind.String())
		}
	}
	for _, name := range wanted {
		if r.answered[name] == 0 {
			r.t.Errorf("no %s succeeded", name)
		}
	}
	r.judgeGrowth()
}

func (r *soakReport) judgeGrowth() {
	judged := !r.warm.IsZero() && time.Since(r.warm) >= leastJudged
	switch reason := fmt.Sprintf("growth is not judged: that takes %d updates of each zone, and then %v", warmUpdates, leastJudged); {
	case judged:
		r.t.Logf("growth is judged after a warm-up of %v", r.warm.Sub(r.began).Round(time.Second))
	case *soakTime >= fullSoak:
		r.t.Error(reason)
	default:
		r.t.Log(reason)
	}
	for i, samples := range r.samples {
		p := r.proxies[spared[i]]
		if !p.Running() {
			r.t.Errorf("%s has exited", p.Name)
		}
		if judged {
			samples = slices.DeleteFunc(samples, func(s growth.Sample) bool { return s.At.Before(r.warm) })
		}
		summary, err := growth.Compare(samples)
		r.t.Logf("%s, the root in %d%% of samples and a parent in %d%%: %s", p.Name, share(samples, "loko_root"), share(samples, "loko_children"), summary)
		if judged && err != nil {
			r.t.Errorf("%s: %v", p.Name, err)
		}
	}
}

// share returns the percentage of samples in which a metric is above zero.
func share(samples []growth.Sample, metric string) (percent int) {
	for _, s := range samples {
		if s.Metrics[metric] > 0 {
			percent += 100
		}
	}
	return percent / max(len(samples), 1)
}
