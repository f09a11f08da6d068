package follow

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/signer/internal/report"
)

// Bounds on the SOA's timers.
const (
	minWait = time.Second
	maxWait = 24 * time.Hour
	// defaultRetry holds until there is an SOA.
	defaultRetry = time.Minute
)

// A fault is an error, and what the tree is told of it. Any other error is a failed transfer.
type fault struct {
	kind httpapi.FollowFault
	error
}

func (f fault) Unwrap() error { return f.error }

// Fault returns an error with which a [Publisher] chooses what the tree is told.
func Fault(kind httpapi.FollowFault, err error) error { return fault{kind, err} }

type outcome struct {
	result report.Result
	err    error
}

// Run follows the primary until ctx ends. Call it once.
func (f *Follower) Run(ctx context.Context, publish Publisher, log *slog.Logger) {
	defer close(f.stopped)
	log = log.With("zone", f.origin, "primary", f.primary.String())
	backoff := minWait
	var asker chan<- outcome // of a retransfer
	for {
		result, err := f.refresh(ctx, publish, asker != nil, log)
		if ctx.Err() != nil {
			return
		}
		f.note(err, log)
		if asker != nil {
			asker <- outcome{result, err}
			asker = nil
		}
		wait, retry := f.timers()
		if err == nil {
			backoff = minWait
		} else {
			// Most faults pass in seconds, and the SOA may ask for hours.
			wait = min(backoff, retry)
			backoff = min(2*backoff, maxWait)
			log.Error("cannot follow the primary; the zone stays as it is", "error", err, "retry", wait)
		}
		select {
		case <-time.After(wait):
		case <-f.notified:
		case asker = <-f.retransfers:
			log.Info("the owner asks for the whole zone, whatever its serial")
		case <-ctx.Done():
			return
		}
	}
}

func (f *Follower) timers() (refresh, retry time.Duration) {
	if soa := f.zone.soa; soa != nil {
		return timer(soa.Refresh), timer(soa.Retry)
	}
	return defaultRetry, defaultRetry
}

func timer(seconds uint32) time.Duration {
	return min(max(time.Duration(seconds)*time.Second, minWait), maxWait)
}

func (f *Follower) refresh(
	ctx context.Context, publish Publisher, whole bool, log *slog.Logger,
) (report.Result, error) {
	next, err := f.fetch(ctx, whole, log)
	if err == nil {
		f.published = f.published && next.soa == f.zone.soa
		f.zone = next
		f.confirmed = time.Now()
	}
	if f.zone.soa == nil || f.published {
		return report.Result{}, err
	}
	result, failure := publish(ctx, Copy{f.origin, f.zone.soa.Serial, f.zone.tree, f.source.DNSSEC})
	if _, named := errors.AsType[fault](failure); named {
		return report.Result{}, failure
	} else if failure != nil {
		return report.Result{}, fault{httpapi.NotPublished, failure}
	}
	f.published = true
	return result, err
}

// note keeps how the last refresh ended.
func (f *Follower) note(err error, log *slog.Logger) {
	state := *f.state.Load()
	if err == nil {
		if state.Fault != "" {
			log.Info("following the primary again")
		}
		f.state.Store(&httpapi.Follow{Zone: f.origin})
		return
	}
	if state.Fault == "" {
		state.Since = time.Now().UTC()
	}
	state.Fault = httpapi.TransferFailed
	if known, ok := errors.AsType[fault](err); ok {
		state.Fault = known.kind
	}
	f.state.Store(&state)
}

// State returns how the follow stands.
func (f *Follower) State() httpapi.Follow {
	state := f.state.Load()
	if flagged := f.flagged.Load(); flagged != nil && state.Fault == "" {
		return *flagged
	}
	return *state
}

// Flag sets a fault for [Follower.State] to give while the transfers work. The empty one clears it.
func (f *Follower) Flag(kind httpapi.FollowFault) {
	if old := f.flagged.Load(); kind == "" {
		f.flagged.Store(nil)
	} else if old == nil || old.Fault != kind {
		f.flagged.Store(&httpapi.Follow{Zone: f.origin, Fault: kind, Since: time.Now().UTC()})
	}
}

var errStopped = errors.New("the signer has stopped, or its settings for the zone have changed: try again")

// Retransfer takes the primary's zone whatever its serial, and publishes it.
func (f *Follower) Retransfer(ctx context.Context) (report.Result, error) {
	done := make(chan outcome, 1)
	for requests := f.retransfers; ; {
		select {
		case requests <- done:
			requests = nil
		case o := <-done:
			return o.result, o.err
		case <-f.stopped:
			return report.Result{}, errStopped
		case <-ctx.Done():
			return report.Result{}, ctx.Err()
		}
	}
}
