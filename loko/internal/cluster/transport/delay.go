package transport

import (
	"bytes"
	"net"
	"time"
)

const (
	// A delay line holds up to maxChunks reads of up to chunkSize bytes, far
	// more than a TCP window, so that it adds latency without capping throughput.
	maxChunks = 4096
	chunkSize = 32 << 10
	// linger is how long a closed connection may take to deliver its last writes.
	linger = time.Second
)

// A delayedConn is the near end of a pipe whose far end is relayed, late, to
// and from a real connection.
type delayedConn struct {
	net.Conn
	wire net.Conn
	by   time.Duration
}

// delay returns a connection on which all that crosses wire arrives later.
func delay(wire net.Conn, by time.Duration) net.Conn {
	near, far := net.Pipe()
	go relay(wire, far, by)
	go relay(far, wire, by)
	return &delayedConn{Conn: near, wire: wire, by: by}
}

func (c *delayedConn) RemoteAddr() net.Addr { return c.wire.RemoteAddr() }

// Close lets what is in flight arrive, as a real network would.
func (c *delayedConn) Close() error {
	time.AfterFunc(c.by+linger, func() { c.wire.Close() })
	return c.Conn.Close()
}

type chunk struct {
	data []byte
	due  time.Time
}

// relay copies from src to dst, each byte and the end of the stream late by the
// same amount.
func relay(dst, src net.Conn, by time.Duration) {
	defer dst.Close()
	line := make(chan chunk, maxChunks)
	go func() {
		defer close(line)
		buf := make([]byte, chunkSize)
		for {
			n, err := src.Read(buf)
			line <- chunk{bytes.Clone(buf[:n]), time.Now().Add(by)}
			if err != nil {
				return
			}
		}
	}()
	for c := range line {
		time.Sleep(time.Until(c.due))
		if len(c.data) > 0 {
			// If dst is broken, the relay that reads it ends the connection.
			_, _ = dst.Write(c.data)
		}
	}
}
