// Package stall notices when a disk hangs: when a call neither succeeds nor fails.
package stall

import (
	"errors"
	"sync"
	"time"
)

const (
	// MinLimit keeps a short lease from making a busy disk look hung.
	MinLimit = 3 * time.Second
	// slowestRate is in bytes a second. A call gets the time for its size on top of the limit.
	slowestRate = 1 << 20
	// looks divides the wait. A process that is paused, or starved of CPU, so loses only one part.
	looks = 4
)

// ErrHung is the error of a call that was given up, or not made.
var ErrHung = errors.New("the disk does not respond")

// A Watch times the calls to one disk. The zero Watch finds none hung.
type Watch struct {
	// Limit is how long a small call may take.
	Limit time.Duration
	// Changed is told when the disk hangs, and when every overdue call has returned.
	// It must not use the Watch.
	Changed func(hung bool)

	mu      sync.Mutex
	overdue int
}

// Hung reports whether a call is overdue.
func (w *Watch) Hung() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.overdue > 0
}

// Time makes a call that writes about size bytes, and waits for it however long it takes.
func (w *Watch) Time(size int64, call func() error) error {
	defer w.begin(size).end()
	return call()
}

// Try is [Watch.Time] for a caller that can do without the disk. It gives up on a call
// that is overdue, which may still take effect, and makes no other until that has returned.
func Try[T any](w *Watch, size int64, call func() (T, error)) (none T, _ error) {
	if w.Hung() {
		return none, ErrHung
	}
	var result T
	done := make(chan error, 1)
	timed := w.begin(size)
	go func() {
		var err error
		result, err = call()
		timed.end()
		done <- err
	}()
	select {
	case err := <-done:
		return result, err
	case <-timed.overdue:
		return none, ErrHung
	}
}

// A timedCall is guarded by its watch's lock.
type timedCall struct {
	watch     *Watch
	timer     *time.Timer
	interval  time.Duration
	looksLeft int
	ended     bool
	overdue   chan struct{}
}

func (w *Watch) begin(size int64) *timedCall {
	allowed := w.Limit + time.Duration(size)*(time.Second/slowestRate)
	c := &timedCall{watch: w, interval: allowed / looks, looksLeft: looks, overdue: make(chan struct{})}
	w.mu.Lock()
	defer w.mu.Unlock()
	c.timer = time.AfterFunc(c.interval, c.look)
	return c
}

func (c *timedCall) look() {
	w := c.watch
	w.mu.Lock()
	defer w.mu.Unlock()
	if c.ended || w.Limit == 0 {
		return
	}
	c.looksLeft--
	if c.looksLeft > 0 {
		c.timer.Reset(c.interval)
		return
	}
	w.overdue++
	if w.overdue == 1 {
		w.Changed(true)
	}
	close(c.overdue)
}

func (c *timedCall) end() {
	w := c.watch
	w.mu.Lock()
	defer w.mu.Unlock()
	c.ended = true
	c.timer.Stop()
	if c.looksLeft > 0 {
		return
	}
	w.overdue--
	if w.overdue == 0 {
		w.Changed(false)
	}
}
