//go:build !linux && !darwin

package clock

import "time"

// start is set back so that even the first reading of a coarse clock is positive.
var start = time.Now().Add(-time.Second)

// now uses Go's monotonic clock. On Windows that is the interrupt time, which
// includes sleep. On the BSDs it depends on the kernel.
func now() time.Duration { return time.Since(start) }
