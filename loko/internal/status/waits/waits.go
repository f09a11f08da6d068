// Package waits finds which proxy a slow write waited for.
//
// A proxy sees only that a child was late, since confirmations merge on the way up. So it
// asks a child that was slow but alive whom that waited for in turn. A writer's proxy then
// gathers the findings of those between itself and the root.
package waits

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
	"github.com/loko-dns/loko/overlay"
)

const (
	traceEvery = time.Second
	// traceTimeout is how long a child has to say whom it waited for.
	traceTimeout = time.Second
	maxFindings  = 1024
	// logEvery keeps a proxy that is always slow from filling the log.
	logEvery = time.Minute
)

// Ask returns another member's [Ledger.Recent].
type Ask func(ctx context.Context, member keyspace.ID, within time.Duration) ([]httpapi.Wait, error)

// A Ledger keeps one proxy's waits, by who caused them. It is safe for concurrent use.
type Ledger struct {
	Self   keyspace.ID
	Source <-chan engine.Wait
	Ask    Ask
	// Name is false for a proxy that is no member.
	Name func(keyspace.ID) (string, bool)
	Log  *slog.Logger

	mu       sync.Mutex // held while children are asked, so that a reader misses no wait
	findings []finding  // oldest first
	totals   map[cause]*total
}

// A cause is a proxy, and on which side of this one it was.
type cause struct {
	proxy    keyspace.ID
	upstream bool
}

type finding struct {
	httpapi.Wait
	ended time.Duration
}

type total struct {
	count  uint64
	time   time.Duration
	logged time.Time
}

// Run traces waits as they come, until ctx ends.
func (l *Ledger) Run(ctx context.Context) {
	for ctx.Err() == nil {
		clock.Sleep(ctx, traceEvery)
		l.mu.Lock()
		l.update()
		l.mu.Unlock()
	}
}

// Recent returns those whom this proxy has waited for within a time, each with its longest wait.
func (l *Ledger) Recent(within time.Duration) []httpapi.Wait {
	since := clock.Now() - within
	l.mu.Lock()
	defer l.mu.Unlock()
	l.update()
	var recent []httpapi.Wait
	for _, f := range l.findings {
		if f.ended > since {
			f.Millis = min(f.Millis, (f.ended - since).Milliseconds())
			recent = append(recent, f.Wait)
		}
	}
	return longest(recent)
}

// Along returns the slow waits of this proxy and of those on a path. It leaves out any that
// do not answer before ctx ends.
func (l *Ledger) Along(ctx context.Context, path []keyspace.ID, within time.Duration) []httpapi.Wait {
	answers := make([][]httpapi.Wait, len(path))
	var asking sync.WaitGroup
	for i, id := range path {
		if id != l.Self {
			asking.Go(func() { answers[i], _ = l.Ask(ctx, id, within) })
		}
	}
	own := l.Recent(within)
	asking.Wait()
	slow := []httpapi.Wait{}
	for _, w := range longest(slices.Concat(append(answers, own)...)) {
		name, member := l.Name(w.Proxy)
		if member && w.Length() >= httpapi.SlowWrite {
			w.Name = name
			slow = append(slow, w)
		}
	}
	return slow
}

// longest returns each proxy's longest wait, longest first.
func longest(all []httpapi.Wait) []httpapi.Wait {
	slices.SortStableFunc(all, func(a, b httpapi.Wait) int { return cmp.Compare(b.Millis, a.Millis) })
	seen := map[keyspace.ID]bool{}
	return slices.DeleteFunc(all, func(w httpapi.Wait) bool {
		repeated := seen[w.Proxy]
		seen[w.Proxy] = true
		return repeated
	})
}

// A Total sums the slow waits for the members of one name.
type Total struct {
	Count uint64
	Time  time.Duration
}

// A Label names a [Total].
type Label struct {
	Proxy    string
	Upstream bool
}

// Totals has the present members that have been waited for.
func (l *Ledger) Totals() map[Label]Total {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.update()
	totals := map[Label]Total{}
	for c, t := range l.totals {
		if name, member := l.Name(c.proxy); member {
			label := Label{name, c.upstream}
			totals[label] = Total{totals[label].Count + t.count, totals[label].Time + t.time}
		}
	}
	return totals
}

// update takes in the waits that have ended. Its caller holds the lock.
func (l *Ledger) update() {
	if len(l.Source) == 0 {
		return
	}
	byNeighbour := map[cause][]engine.Wait{}
	for range len(l.Source) {
		w := <-l.Source
		neighbour := cause{w.Peer, w.Kind == overlay.SilentParent}
		byNeighbour[neighbour] = append(byNeighbour[neighbour], w)
	}
	batches := slices.Collect(maps.Values(byNeighbour))
	culprits := make([][]httpapi.Wait, len(batches))
	var tracing sync.WaitGroup
	for i, batch := range batches {
		tracing.Go(func() { culprits[i] = l.trace(slices.MaxFunc(batch, byLength)) })
	}
	tracing.Wait()
	for i, batch := range batches {
		for _, culprit := range culprits[i] {
			l.record(culprit, batch)
		}
	}
	l.findings = l.findings[max(len(l.findings)-maxFindings, 0):]
	maps.DeleteFunc(l.totals, func(c cause, _ *total) bool {
		_, member := l.Name(c.proxy)
		return !member
	})
}

func length(w engine.Wait) time.Duration { return w.Ended - w.Began }

func byLength(a, b engine.Wait) int { return cmp.Compare(length(a), length(b)) }

// trace returns who caused a wait: the neighbour, unless that spent half of it waiting for others.
func (l *Ledger) trace(w engine.Wait) []httpapi.Wait {
	neighbour := httpapi.Wait{Proxy: w.Peer, Upstream: w.Kind == overlay.SilentParent}
	if w.Kind != overlay.SlowChild {
		return []httpapi.Wait{neighbour}
	}
	ctx, cancel := context.WithTimeout(context.Background(), traceTimeout)
	defer cancel()
	below, err := l.Ask(ctx, w.Peer, clock.Now()-w.Began)
	below = slices.DeleteFunc(longest(below), func(b httpapi.Wait) bool {
		_, member := l.Name(b.Proxy)
		return !member || b.Upstream || b.Length() < length(w)/2
	})
	if len(below) > 0 {
		return below
	}
	neighbour.OrBelow = err != nil
	return []httpapi.Wait{neighbour}
}

func (l *Ledger) record(culprit httpapi.Wait, batch []engine.Wait) {
	name, member := l.Name(culprit.Proxy)
	if !member {
		return
	}
	culprit.Millis = length(slices.MaxFunc(batch, byLength)).Milliseconds()
	l.findings = append(l.findings, finding{culprit, batch[len(batch)-1].Ended})
	if culprit.Length() < httpapi.SlowWrite {
		return
	}
	t := l.totalOf(cause{culprit.Proxy, culprit.Upstream})
	for _, w := range batch {
		if length(w) >= httpapi.SlowWrite {
			t.count++
			t.time += length(w)
		}
	}
	if time.Since(t.logged) >= logEvery {
		t.logged = time.Now()
		l.Log.Warn("waited for a proxy", "proxy", name, "time", culprit.Length(), "upstream", culprit.Upstream)
	}
}

func (l *Ledger) totalOf(c cause) *total {
	if l.totals == nil {
		l.totals = map[cause]*total{}
	}
	if l.totals[c] == nil {
		l.totals[c] = new(total)
	}
	return l.totals[c]
}
