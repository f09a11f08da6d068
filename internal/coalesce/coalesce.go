// Package coalesce lets concurrent callers share a read, without giving any of them
// a result that is older than its call.
package coalesce

import (
	"context"
	"sync"
)

// A Read runs one fetch at a time. All callers that come during one share the next.
// The zero Read is ready to use.
type Read[T any] struct {
	mu      sync.Mutex
	running bool
	next    *round[T] // nil if nobody waits
}

type round[T any] struct {
	fetch func() (T, error)
	done  chan struct{}
	value T
	err   error
}

// Do returns the result of a fetch that began after the call, and that may be another caller's.
// The fetch goes on if ctx ends, so that a client which retries finds the work done.
func (r *Read[T]) Do(ctx context.Context, fetch func() (T, error)) (T, error) {
	mine := r.join(fetch)
	select {
	case <-mine.done:
		return mine.value, mine.err
	case <-ctx.Done():
		var zero T
		return zero, ctx.Err()
	}
}

func (r *Read[T]) join(fetch func() (T, error)) *round[T] {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.next == nil {
		r.next = &round[T]{fetch: fetch, done: make(chan struct{})}
	}
	if !r.running {
		r.running = true
		go r.run()
	}
	return r.next
}

func (r *Read[T]) run() {
	for current := r.take(); current != nil; current = r.take() {
		current.value, current.err = current.fetch()
		close(current.done)
	}
}

func (r *Read[T]) take() *round[T] {
	r.mu.Lock()
	defer r.mu.Unlock()
	taken := r.next
	r.next = nil
	r.running = taken != nil
	return taken
}
