package engine

import (
	"context"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// Submit commits one change, or all those of a transaction, after all that
// their writer has seen. It returns once they are durable and on every subscriber.
// Large ones are staged first, for as long as that makes progress.
func (e *Engine) Submit(
	ctx context.Context, changes []*keyspace.Change, after overlay.Stamp, past overlay.Past,
) (overlay.Stamp, error) {
	began := time.Now()
	t := overlay.Transaction[update]{After: after, Past: past}
	var size int64
	for _, c := range changes {
		u, release := e.stageChange(ctx, c)
		defer release()
		t.Objects, t.Updates = append(t.Objects, overlay.ID(c.Head().Keyspace)), append(t.Updates, u)
		size += int64(c.Size())
	}
	if ctx.Err() != nil {
		return after, overlay.ErrUnavailable
	}
	ctx, cancel := context.WithTimeout(ctx, httpapi.TransferTimeout(size))
	defer cancel()
	r := e.ask(ctx, overlay.ErrUnknown, func(request uint64, timeout time.Duration) {
		t.Request, t.Timeout = request, timeout
		if len(changes) > 1 || changes[0].Head().Joint() {
			e.node.SubmitAll(t)
			return
		}
		e.node.SubmitAfter(overlay.Submission[update]{
			Request: request, Object: t.Objects[0], Update: t.Updates[0], After: after, Timeout: timeout,
		}, past)
	})
	e.config.Submitted(time.Since(began), r.Err)
	return r.Stamp, withCause(r.Err)
}

// ReadAll returns the states that some keyspaces had at one instant.
func (e *Engine) ReadAll(ctx context.Context, ids []keyspace.ID) ([]*keyspace.State, error) {
	objects := make([]overlay.ID, len(ids))
	for i, id := range ids {
		objects[i] = overlay.ID(id)
	}
	r := e.ask(ctx, overlay.ErrUnavailable, func(request uint64, timeout time.Duration) {
		e.node.ReadAll(request, objects, timeout)
	})
	return r.States(), withCause(r.Err)
}

// ReadAfter returns a state that has all that a past has seen or depends on.
func (e *Engine) ReadAfter(ctx context.Context, id keyspace.ID, past overlay.Past) (*keyspace.State, error) {
	r := e.ask(ctx, overlay.ErrUnavailable, func(request uint64, timeout time.Duration) {
		e.node.ReadAfter(overlay.Read{Request: request, Object: overlay.ID(id), Timeout: timeout}, past)
	})
	return r.State, r.Err
}

// admitAll holds a transaction to what its owners signed, and returns the versions
// that they named.
func admitAll(updates []update) (needs []overlay.Mark, err error) {
	changes := make([]*keyspace.Change, len(updates))
	for i, u := range updates {
		changes[i] = u.change
		if u.change == nil {
			return nil, refusal(keyspace.ErrMalformed)
		}
		for _, ref := range u.change.Head().After() {
			needs = append(needs, httpapi.Version(ref).Mark())
		}
	}
	return needs, refusal(keyspace.CheckTogether(changes...))
}
