// Package clock reads the clock on which leases are measured. Go's own
// monotonic clock stops while the machine is suspended, so a proxy that woke
// would believe in a lease that its parent had long since written off. On Linux
// it is also slewed by time daemons, by more than a lease's margin allows for.
package clock

import "time"

// Now returns the time since an arbitrary moment in the past, time spent
// suspended included. It is positive, never goes back and does not allocate.
// Readings are comparable only within one process.
func Now() time.Duration { return now() }
