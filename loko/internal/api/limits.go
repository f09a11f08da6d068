package api

import (
	"context"
	"fmt"

	"golang.org/x/sync/semaphore"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// Limits on all requests together.
const (
	// maxRequests is below the proxy's limit on connections, so that a crowd is
	// told to come back.
	maxRequests = 4000
	// maxChangeBytes bounds the changes over smallChange bytes being read or
	// committed. Small ones never queue behind them.
	maxChangeBytes = 2 * int64(keyspace.MaxChangeSize)
	smallChange    = 64 << 10
	// maxEditBytes is the same for editors' edits.
	maxEditBytes = 2 * edit.MaxSize
	// maxLargeProofs bounds the proofs over largeProof bytes being made or sent.
	maxLargeProofs = 8
	largeProof     = 1 << 20
	// maxBlockRequests bounds the blocks and lists that are in memory at once.
	maxBlockRequests = 256
	// maxViews bounds the searches and logs being made for the status page.
	maxViews = 2
)

var (
	errBusy       = fmt.Errorf("%w: try again shortly", overlay.ErrBusy)
	errProofsBusy = fmt.Errorf("%w, or ask for narrower spans", errBusy)
)

// A limiter bounds how many requests of one kind are served at once.
type limiter struct {
	slots *semaphore.Weighted
	busy  error
}

func newLimiter(slots int64) limiter { return limiter{semaphore.NewWeighted(slots), errBusy} }

// run calls work once a slot is free, unless ctx ends first.
func (l limiter) run(ctx context.Context, work func() error) error {
	if l.slots.Acquire(ctx, 1) != nil {
		return l.busy
	}
	defer l.slots.Release(1)
	return work()
}

// runIfLarge is run for proofs, of which only the large ones need a slot.
func (l limiter) runIfLarge(ctx context.Context, large bool, prove func() error) error {
	if !large {
		return prove()
	}
	return limiter{l.slots, errProofsBusy}.run(ctx, prove)
}

// isLarge reports, before the memory is spent, whether the entries of a proof
// may pass largeProof bytes. A proof holds each span's neighbours too.
func isLarge(tree keyspace.Tree, spans []keyspace.Span) bool {
	if tree.Size() <= largeProof {
		return false
	}
	size := 0
	over := func(key, value []byte) bool {
		size += len(key) + len(value)
		return size > largeProof
	}
	for _, span := range spans {
		entries, err := tree.Scan(span)
		if err != nil {
			return false // and Prove will fail alike
		}
		for key, value := range entries {
			if over(key, value) {
				return true
			}
		}
		before, _, _ := tree.Before(span.From)
		var after keyspace.Entry
		if span.To != nil {
			after, _, _ = tree.From(span.To)
		}
		if over(before.Key, before.Value) || over(after.Key, after.Value) {
			return true
		}
	}
	return false
}
