package clock

import (
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

var system = rawClock{read: readClock, wall: time.Now}

func now() time.Duration { return system.now() }

// A rawClock is CLOCK_MONOTONIC_RAW plus the time spent suspended, which Linux has
// no one clock for. CLOCK_BOOTTIME and CLOCK_MONOTONIC differ by just that time,
// but a time daemon slews both: chrony by up to a twelfth.
type rawClock struct {
	read func(id uintptr) time.Duration
	wall func() time.Time

	suspended atomic.Int64
	// measured is when that was last measured, in Unix milliseconds.
	measured atomic.Int64
}

// now makes one system call, except once in each millisecond of the wall clock,
// which costs none to read and which any suspend moves on.
func (c *rawClock) now() time.Duration {
	if wall := c.wall().UnixMilli(); wall != c.measured.Load() {
		c.measureSuspended()
		c.measured.Store(wall)
	}
	return c.read(unix.CLOCK_MONOTONIC_RAW) + time.Duration(c.suspended.Load())
}

// measureSuspended keeps the largest difference that it has seen. In this order, a
// delay between the two readings can only make it too small.
func (c *rawClock) measureSuspended() {
	boot := c.read(unix.CLOCK_BOOTTIME)
	seen := int64(boot - c.read(unix.CLOCK_MONOTONIC))
	for known := c.suspended.Load(); seen > known; known = c.suspended.Load() {
		c.suspended.CompareAndSwap(known, seen)
	}
}

// readClock bypasses the scheduler, since the call cannot block.
func readClock(id uintptr) time.Duration {
	var t unix.Timespec
	_, _, errno := unix.RawSyscall(unix.SYS_CLOCK_GETTIME, id, uintptr(unsafe.Pointer(&t)), 0)
	if errno != 0 {
		panic("clock: cannot read the system's clock: " + errno.Error())
	}
	return time.Duration(t.Nano())
}
