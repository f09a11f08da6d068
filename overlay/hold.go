package overlay

import "time"

// A hold is a replica's part in subscriptions that the caller asks for.
type hold struct {
	heldUntil time.Duration
	// readsSeen counts the reads that a subscription would answer.
	readsSeen uint64
}
