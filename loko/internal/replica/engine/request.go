package engine

import (
	"context"
	"errors"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

var levels = map[keyspace.LevelKind]overlay.Level{
	keyspace.Linearizable: overlay.Linearizable,
	keyspace.Cluster:      overlay.Cluster,
	keyspace.Fresh:        overlay.Fresh,
	keyspace.Bounded:      overlay.Bounded,
	keyspace.Local:        overlay.Local,
}

// A Read asks for the state of a keyspace.
type Read struct {
	Keyspace keyspace.ID
	Level    keyspace.Level
	After    overlay.Stamp
	// Clients is how many readers it stands for, if more than one.
	Clients int
}

func (r Read) forNode(request uint64, timeout time.Duration) overlay.Read {
	return overlay.Read{
		Request: request, Object: overlay.ID(r.Keyspace), Level: levels[r.Level.Kind], Bound: r.Level.Bound,
		After: r.After, Clients: r.Clients, Timeout: timeout,
	}
}

// Read returns a state at the level asked for, and the stamp for the caller's
// next request.
func (e *Engine) Read(ctx context.Context, read Read) (*keyspace.State, overlay.Stamp, error) {
	r := e.ask(ctx, overlay.ErrUnavailable, func(request uint64, timeout time.Duration) {
		e.node.Read(read.forNode(request, timeout))
	})
	return r.State, r.Stamp, r.Err
}

// Settle returns once every version of a keyspace that was committed before the
// call is on every subscribed proxy, as if it had been acknowledged.
func (e *Engine) Settle(ctx context.Context, id keyspace.ID) error {
	r := e.ask(ctx, overlay.ErrUnavailable, func(request uint64, timeout time.Duration) {
		e.node.Submit(overlay.Submission[update]{Request: request, Object: overlay.ID(id), Timeout: timeout})
	})
	if errors.Is(r.Err, overlay.ErrApplied) {
		return nil
	}
	return r.Err
}

// Locate returns the proxy that hosts a keyspace.
func (e *Engine) Locate(ctx context.Context, id keyspace.ID) (keyspace.ID, error) {
	r := e.ask(ctx, overlay.ErrUnavailable, func(request uint64, timeout time.Duration) {
		e.node.Locate(request, overlay.ID(id), timeout)
	})
	return keyspace.ID(r.Host), r.Err
}

// A request awaits the node's reply.
type request struct {
	replies chan<- reply
	// repeat, if the request changes nothing, asks a new node.
	repeat func()
}

// ask starts a request and waits for its reply, or else ends it with unanswered.
func (e *Engine) ask(ctx context.Context, unanswered error, start func(request uint64, timeout time.Duration)) reply {
	replies := make(chan reply, 1)
	deadline, bounded := ctx.Deadline()
	var begin func()
	begin = func() {
		var timeout time.Duration
		if bounded {
			// The node gives up a little sooner, since it knows the better reason.
			timeout = max(time.Until(deadline)*15/16, 1)
		}
		name, r := e.name(), request{replies: replies}
		if !errors.Is(unanswered, overlay.ErrUnknown) {
			r.repeat = begin
		}
		e.waiting[name] = r
		start(name, timeout)
	}
	select {
	case e.fromClients <- begin:
	default:
		return reply{Err: overlay.ErrBusy}
	}
	select {
	case r := <-replies:
		return r
	case <-ctx.Done():
	case <-e.life.Done():
	}
	return reply{Err: unanswered}
}
