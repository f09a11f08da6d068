// Package live replays a scene in real time, against any DNS server or on real
// proxies that it starts.
//
// The replay is an open loop: each operation starts when the log says, and its
// latency counts from then. A server that falls behind cannot hide that by
// slowing its client down.
package live

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/traces/internal/event"
	"github.com/loko-dns/loko/traces/internal/scene"
	"github.com/loko-dns/loko/traces/internal/tally"
)

const (
	// maxTasks bounds the updates and TCP retries under way. More are failures.
	maxTasks  = 512
	drainPoll = 10 * time.Millisecond
)

// Progress is told how many operations have begun.
type Progress = func(done, total int64)

// A starter begins an operation that is due, and does not wait for it.
type starter func(r *run, op scene.Operation, due time.Time) error

// A run gathers the outcomes of one replay.
type run struct {
	senders []*sender
	tasks   errgroup.Group

	mu     sync.Mutex
	result tally.Result
}

// Target sends a scene's queries to one server.
func Target(ctx context.Context, s *scene.Scene, addr string, progress Progress) (tally.Result, error) {
	send := func(r *run, op scene.Operation, due time.Time) error {
		if op.Kind != event.Query {
			return errors.New("the log holds file requests, which a DNS server cannot take")
		}
		r.senders[0].send(op.Event, due)
		return nil
	}
	result, err := replay(ctx, s, scene.Knobs{}, []string{addr}, progress, send)
	result.Label = addr
	if err == nil && result.Reads.Count() == 0 {
		err = fmt.Errorf("%s answered none of %d queries: check the address, and that the server is running",
			addr, s.Count)
	}
	return result, err
}

// replay calls start for each operation when it is due, with a sender for each address.
func replay(
	ctx context.Context, s *scene.Scene, k scene.Knobs, addrs []string, progress Progress, start starter,
) (tally.Result, error) {
	r := &run{result: tally.Result{Duration: s.Duration}}
	r.tasks.SetLimit(maxTasks)
	err := r.runOperations(ctx, s, k, addrs, progress, start)
	for _, sender := range r.senders {
		sender.close()
	}
	_ = r.tasks.Wait() // they count their own failures
	return r.result, errors.Join(err, ctx.Err())
}

func (r *run) runOperations(
	ctx context.Context, s *scene.Scene, k scene.Knobs, addrs []string, progress Progress, start starter,
) error {
	for _, addr := range addrs {
		sender, err := newSender(ctx, r, addr)
		if err != nil {
			return err
		}
		r.senders = append(r.senders, sender)
	}
	began := time.Now()
	done := int64(0)
	for op, err := range s.Operations(k) {
		due := began.Add(op.At)
		if err != nil || !sleep(ctx, time.Until(due)) {
			return err
		}
		if err := start(r, op, due); err != nil {
			return err
		}
		done++
		progress(done, s.Count)
	}
	waiting := func(s *sender) bool { return s.outstanding() > 0 }
	for end := time.Now().Add(queryTimeout); slices.ContainsFunc(r.senders, waiting) && time.Now().Before(end); {
		if !sleep(ctx, drainPoll) {
			break
		}
	}
	return nil
}

func sleep(ctx context.Context, d time.Duration) bool {
	if d > 0 {
		select {
		case <-time.After(d):
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}

func (r *run) spawn(task func()) {
	if !r.tasks.TryGo(func() error { task(); return nil }) {
		r.fail(1)
	}
}

func (r *run) count(f func(*tally.Result)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f(&r.result)
}

func (r *run) fail(n int) { r.count(func(t *tally.Result) { t.Failures += uint64(n) }) }

func (r *run) answered(due time.Time, rcode int) {
	latency := time.Since(due)
	name, ok := dns.RcodeToString[rcode]
	if !ok {
		name = fmt.Sprint("RCODE", rcode)
	}
	r.count(func(t *tally.Result) {
		t.Reads.Add(latency)
		t.CountRcode(name)
	})
}
