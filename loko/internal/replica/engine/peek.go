package engine

import (
	"context"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// Peek returns a state that was current at most bound ago, and counts as no demand.
func (e *Engine) Peek(ctx context.Context, id keyspace.ID, bound time.Duration) (*keyspace.State, error) {
	r := e.ask(ctx, overlay.ErrUnavailable, func(request uint64, timeout time.Duration) {
		e.node.Peek(request, overlay.ID(id), bound, timeout)
	})
	return r.State, r.Err
}
