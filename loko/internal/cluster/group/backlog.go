package group

import (
	"context"
	"sync"

	"golang.org/x/sync/semaphore"
)

const (
	// maxBacklog bounds the entries that wait to be applied. Past it, Raft waits.
	maxBacklog = 256 << 20
	// jobOverhead is about what a waiting job takes besides its entry.
	jobOverhead = 8 << 10
)

// A backlog runs jobs in the background, in order.
type backlog struct {
	room *semaphore.Weighted

	mu   sync.Mutex
	last chan struct{} // closed when the last job is done
}

func newBacklog() *backlog {
	b := &backlog{room: semaphore.NewWeighted(maxBacklog), last: make(chan struct{})}
	close(b.last)
	return b
}

// An outcome waits for a job, and returns its result.
type outcome func() applied

func immediately(result applied) outcome { return func() applied { return result } }

func (b *backlog) add(size int64, job func() applied) outcome {
	weight := min(size+jobOverhead, maxBacklog/2) // small entries still fit behind the largest
	_ = b.room.Acquire(context.Background(), weight)
	b.mu.Lock()
	defer b.mu.Unlock()
	before, done := b.last, make(chan struct{})
	b.last = done
	var result applied
	go func() {
		<-before
		result = job()
		b.room.Release(weight)
		close(done)
	}()
	return func() applied {
		<-done
		return result
	}
}

// wait returns once the jobs that were added so far are done.
func (b *backlog) wait() {
	b.mu.Lock()
	last := b.last
	b.mu.Unlock()
	<-last
}
