package clock

import (
	"time"

	"golang.org/x/sys/unix"
)

// now reads CLOCK_MONOTONIC_RAW, which on macOS goes on during sleep.
func now() time.Duration {
	var t unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_MONOTONIC_RAW, &t); err != nil {
		panic("clock: cannot read CLOCK_MONOTONIC_RAW: " + err.Error())
	}
	return time.Duration(t.Nano())
}
