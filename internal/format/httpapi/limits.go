package httpapi

import "time"

// Limits on one request.
const (
	MaxSpans     = 4096
	MaxSpanBytes = 1 << 20
	// ReadTimeout is how long a read may wait for the tree.
	ReadTimeout = 10 * time.Second
)

// SlowestRate is the fewest bytes a second at which a body may travel.
const SlowestRate = 256 << 10

// TransferTimeout is how long a body of the given size may take to arrive, and
// how long a change of that size may then take to commit.
func TransferTimeout(size int64) time.Duration {
	return 15*time.Second + time.Duration(size/SlowestRate)*time.Second
}
