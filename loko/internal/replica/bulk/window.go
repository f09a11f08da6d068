package bulk

import (
	"context"
	"fmt"
	"sync"
	"time"
)

const (
	// targetDelay is the queueing that transfers may add to the link's round trip.
	targetDelay = 100 * time.Millisecond
	// Bounds on the bytes in flight. The least keeps a transfer going beside other traffic.
	minWindow     = 8 << 10
	initialWindow = 16 << 10
	maxWindow     = 16 << 20
	// maxChunk leaves room for the header in a side frame.
	maxChunk = 60 << 10
	// idleReset is the pause after which the path may be another, and is measured anew.
	idleReset = time.Second
)

// A window limits the bytes in flight by the delay that they cause, as LEDBAT does
// (RFC 6817). TCP alone would fill every buffer on the way, and renewals would wait there.
type window struct {
	now func() time.Time
	// front is held by the transfer that sends next, so that transfers take turns.
	front chan struct{}
	acked chan struct{}

	mu       sync.Mutex
	size     int
	inFlight []chunkSent
	bytes    int // in flight
	fastest  time.Duration
	lastAck  time.Time
	lastFull time.Time // when a chunk last had to wait
}

type chunkSent struct {
	size int
	at   time.Time
}

func newWindow() *window {
	return &window{now: time.Now, front: make(chan struct{}, 1), acked: make(chan struct{}, 1)}
}

// send waits for room, and passes the start of data to emit. It returns how much that was.
func (w *window) send(ctx context.Context, data []byte, emit func(chunk []byte)) (int, error) {
	select {
	case w.front <- struct{}{}:
		defer func() { <-w.front }()
	case <-ctx.Done():
		return 0, context.Cause(ctx)
	}
	for ctx.Err() == nil {
		if n := w.reserve(len(data)); n > 0 {
			emit(data[:n])
			return n, nil
		}
		select {
		case <-w.acked:
		case <-ctx.Done():
		}
	}
	return 0, context.Cause(ctx)
}

// reserve returns how many bytes may go now, up to want.
func (w *window) reserve(want int) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	now := w.now()
	if len(w.inFlight) == 0 && now.Sub(w.lastAck) > idleReset {
		w.size, w.fastest = initialWindow, time.Hour
	}
	room := w.size - w.bytes
	if room < min(want, minWindow/4) {
		w.lastFull = now
		return 0
	}
	n := min(want, room, w.size/4, maxChunk)
	w.bytes += n
	w.inFlight = append(w.inFlight, chunkSent{n, now})
	return n
}

// acknowledge doubles the window in each round trip below the target, and halves it in each above.
func (w *window) acknowledge() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.inFlight) == 0 {
		return fmt.Errorf("%w: it acknowledges what was not sent", errFrame)
	}
	oldest := w.inFlight[0]
	w.inFlight = w.inFlight[1:]
	w.lastAck = w.now()
	roundTrip := w.lastAck.Sub(oldest.at)
	w.fastest = min(w.fastest, roundTrip)
	switch inUse := !w.lastFull.Before(oldest.at); {
	case roundTrip > w.fastest+targetDelay:
		w.size = max(w.size-oldest.size/2, minWindow)
	case inUse:
		w.size = min(w.size+oldest.size, maxWindow)
	}
	w.bytes -= oldest.size
	offerTo(w.acked, struct{}{})
	return nil
}
