package overlay

import "time"

// Bounds on the excerpts that a parent owes at once.
const (
	minWindow     = 2
	initialWindow = 8
	maxWindow     = 1024
	// targetDelay is the queueing that excerpts may add to the link's round trip.
	targetDelay = 150 * time.Millisecond
	// reservedBytes may be in flight at any delay. The fetch behind the excerpts causes
	// delay too, and would never give way to a window that gave way first.
	reservedBytes = 16 << 10
)

// A window limits the excerpts in flight by the delay that they cause, so that
// a flood of queries on a slow link does not hold up the lease.
type window struct {
	size    int
	fastest time.Duration
	length  int // of an excerpt, as a moving average
	// full says that the last inquiry had to wait.
	full bool
}

func newWindow() window {
	return window{size: initialWindow, fastest: forever, length: reservedBytes / initialWindow}
}

func (w *window) admits(inFlight int) bool {
	w.full = inFlight >= w.size
	return !w.full
}

// acknowledge takes an excerpt's length, and the time that it and its inquiry spent on the link.
func (w *window) acknowledge(length int, roundTrip time.Duration) {
	w.fastest = min(w.fastest, roundTrip)
	w.length += (length - w.length) / 8
	switch {
	case roundTrip > w.fastest+targetDelay && w.size*w.length > reservedBytes:
		w.size = max(w.size-1, minWindow)
	case w.full:
		w.size = min(w.size+1, maxWindow)
	}
}
