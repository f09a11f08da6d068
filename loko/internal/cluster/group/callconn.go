package group

import (
	"errors"
	"net"
	"os"
	"slices"
	"sync"
	"time"
)

const (
	// progressStep is how much must be written for a call to count as moving.
	progressStep = 16 << 10
	// What the kernel has taken may still be on its way. A call is allowed one more
	// stall for each bufferedPerStall of it, up to the largest usual socket buffer.
	bufferedPerStall = 256 << 10
	maxBuffered      = 4 << 20
)

// A callConn carries this member's calls. Raft would give each a fixed time,
// however large. Here a call fails only once it stops moving.
type callConn struct {
	net.Conn
	stall time.Duration
	// stalled ends the other calls to the member. So a lost heartbeat ends a large
	// call, whose own allowance is long.
	stalled func()

	mu sync.Mutex
	// The bytes written since the last reply, and before it. Two calls can be in flight.
	recent, earlier int
}

func (*callConn) SetDeadline(time.Time) error      { return nil }
func (*callConn) SetReadDeadline(time.Time) error  { return nil }
func (*callConn) SetWriteDeadline(time.Time) error { return nil }

// extend moves the deadline, before a read or a write.
func (c *callConn) extend(writing int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.recent = min(c.recent+writing, maxBuffered)
	stalls := 1 + min(c.recent+c.earlier, maxBuffered)/bufferedPerStall
	_ = c.Conn.SetDeadline(time.Now().Add(c.stall * time.Duration(stalls))) // fails only if closed
}

func (c *callConn) Write(p []byte) (written int, err error) {
	for step := range slices.Chunk(p, progressStep) {
		c.extend(len(step))
		n, err := c.Conn.Write(step)
		written += n
		if err != nil {
			return written, c.check(err)
		}
	}
	return written, nil
}

func (c *callConn) Read(p []byte) (int, error) {
	c.extend(0)
	n, err := c.Conn.Read(p)
	c.mu.Lock()
	defer c.mu.Unlock()
	if n > 0 && c.recent > 0 {
		c.earlier, c.recent = c.recent, 0
	}
	return n, c.check(err)
}

func (c *callConn) check(err error) error {
	if errors.Is(err, os.ErrDeadlineExceeded) {
		c.stalled()
	}
	return err
}
