package client

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/loko/client/internal/rebind"
	"github.com/loko-dns/loko/overlay"
)

// maxRepeatedBytes bounds the requests that are given up on before they time out.
const maxRepeatedBytes = 256 << 10

// An outcome is the end of one attempt, or word that a long answer has begun.
type outcome struct {
	url   string
	body  []byte
	err   error
	begun bool
}

// A request is one call, on its way to one proxy or several.
type request struct {
	*rebinder
	q        call
	race     *rebind.Race
	outcomes chan outcome
	pending  map[string]context.CancelCauseFunc
	running  sync.WaitGroup
}

// do is [connection.do] over several proxies. A read that is late goes to the next
// best as well. A change is at one proxy at a time, and moves on here only if it
// surely had no effect: [submitter] deals with an unknown outcome.
func (r *rebinder) do(ctx context.Context, q call) ([]byte, error) {
	if q.path != httpapi.TreePath {
		if _, err := r.reader.Tree(ctx); err != nil {
			return nil, unsent{err}
		}
		r.discoverIfDue()
	}
	x := &request{
		rebinder: r, q: q, race: r.chooser.Race(),
		outcomes: make(chan outcome, 2*rebind.MaxAttempts), pending: map[string]context.CancelCauseFunc{},
	}
	defer x.running.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	return x.run(ctx)
}

func (x *request) run(ctx context.Context) ([]byte, error) {
	small := len(x.q.body) <= maxRepeatedBytes
	hedged := small && !x.q.writes && x.q.wait <= httpapi.ReadTimeout
	late := time.NewTimer(x.tryNext(ctx))
	defer late.Stop()
	var failure error // the first, which is that of the bound proxy if it is dead
	for len(x.pending) > 0 {
		select {
		case <-late.C:
			if hedged {
				late.Reset(x.tryNext(ctx))
			} else if small {
				late.Reset(x.leaveAbandoned())
			}
		case o := <-x.outcomes:
			if o.begun { // a long answer is slow by its nature, and costly to fetch twice
				hedged, small = false, false
				continue
			}
			delete(x.pending, o.url)
			if o.err != nil && ctx.Err() != nil {
				return nil, o.err
			}
			if !x.report(o, hedged) || x.q.writes && mayHaveArrived(o.err) {
				return o.body, o.err
			}
			if failure == nil {
				failure = o.err
			}
			late.Reset(x.tryNext(ctx))
		}
	}
	return nil, failure
}

// tryNext tries one more proxy, if there is one, and returns how long to wait.
func (x *request) tryNext(ctx context.Context) (delay time.Duration) {
	var url string
	var ok bool
	x.locked(func(now time.Duration) {
		url, ok = x.race.Next(now)
		delay = x.race.HedgeDelay()
	})
	if !ok {
		return delay
	}
	ctx, x.pending[url] = context.WithCancelCause(ctx)
	q := x.q
	q.long = func() { x.outcomes <- outcome{url: url, begun: true} }
	x.running.Go(func() {
		o := outcome{url: url}
		o.err = x.confirm(ctx, url, q)
		if o.err == nil {
			o.body, o.err = x.exchanger.exchange(ctx, url, q)
		}
		x.outcomes <- o
	})
	return delay
}

// leaveAbandoned stops waiting for a proxy that other requests or probes have
// found to be down, and returns when to look again.
func (x *request) leaveAbandoned() (delay time.Duration) {
	x.discoverIfDue()
	x.locked(func(now time.Duration) {
		for url, cancel := range x.pending {
			if x.chooser.Abandoned(now, url) {
				cancel(errSilent)
			}
		}
		delay = x.race.HedgeDelay()
	})
	return delay
}

// report tells the chooser of an outcome, and reports whether the proxy failed.
func (x *request) report(o outcome, timed bool) (failed bool) {
	failed = o.err != nil && faultOfProxy(o.err)
	x.locked(func(now time.Duration) {
		if failed {
			x.chooser.Failed(now, o.url)
			return
		}
		x.lastAnswered = o.url
		if timed {
			x.race.Won(now, o.url)
		}
	})
	return failed
}

// faultOfProxy reports whether another proxy might have done better.
func faultOfProxy(err error) bool {
	if errors.Is(err, ErrUnreachable) || errors.Is(err, overlay.ErrBusy) || errors.As(err, new(unsent)) {
		return true
	}
	refusal, ok := errors.AsType[*httpapi.Error](err)
	return ok && (refusal.Code == "" || errors.Is(err, ErrNotAllowed) ||
		refusal.Status >= http.StatusInternalServerError && !errors.Is(err, overlay.ErrStorage))
}

// unsent marks an error that came before the request itself was sent.
type unsent struct{ error }

func (e unsent) Unwrap() error { return e.error }
