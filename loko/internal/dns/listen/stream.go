package listen

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"encoding/binary"
	"io"
	"math"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// idleTimeout is how long a client may take to send its next whole query
	// (RFC 7766 §6.2.3).
	idleTimeout = 10 * time.Second
	// writeTimeout is how long a client may take to accept replies.
	writeTimeout = 10 * time.Second
	// maxStreamParked is how many parked queries pause a connection's reading.
	maxStreamParked = 256
	// flushSize is how many bytes of pipelined replies are gathered for a write.
	flushSize = 16 << 10
	// maxUnsent is how many bytes of late replies may wait for a client
	// before its connection is closed.
	maxUnsent = 1 << 20

	lengthSize       = 2 // the prefix of each message (RFC 1035 §4.2.2)
	maxStreamMessage = math.MaxUint16
)

// replyBuffers spares each connection a buffer that it needs only briefly.
var replyBuffers = sync.Pool{New: func() any { return new([maxStreamMessage]byte) }}

// A stream is one TCP or TLS connection. Queries are read in order, and replies are
// written as they become ready (RFC 7766 §6.2.1.1).
type stream struct {
	conn    net.Conn
	in      *bufio.Reader
	message bytes.Buffer
	active  func()

	writing sync.Mutex // held across a write; taken before mu
	spare   []byte     // the buffer of the last write

	mu     sync.Mutex
	unsent []byte

	parked   atomic.Int32  // queries whose late reply is yet to be written
	unparked chan struct{} // signalled when parked falls
}

// serveStream answers conn until it ends, and calls active for each query
// and for each message of a series.
func serveStream(s *Server, conn net.Conn, active func()) {
	defer conn.Close()
	c := &stream{conn: conn, in: bufio.NewReader(conn), active: active, unparked: make(chan struct{}, 1)}
	responder := s.newResponder()
	_, encrypted := conn.(*tls.Conn)
	if encrypted && conn.SetWriteDeadline(time.Now().Add(writeTimeout)) != nil { // the first read shakes hands
		return
	}
	query := &Query{
		From:      addrOf(conn.RemoteAddr()),
		Stream:    true,
		Encrypted: encrypted,
		Series:    true,
		lot:       &s.lot,
		origin:    c,
	}
	for c.awaitParked(maxStreamParked-1, s.done) && c.read() == nil {
		active()
		query.Packet = c.message.Bytes()
		responder.Begin()
		buffer := replyBuffers.Get().(*[maxStreamMessage]byte)
		unsent := c.queue(responder.Respond(query, buffer[:0]))
		replyBuffers.Put(buffer)
		pausing := !c.queryBuffered() || c.parked.Load() >= maxStreamParked
		if (pausing || unsent >= flushSize) && c.flush() != nil {
			return
		}
	}
	// A client may close its half and still expect its replies.
	c.awaitParked(0, s.done)
}

// read fills c.message, which grows with the bytes that arrive and not by the
// length that they claim.
func (c *stream) read() error {
	if !c.queryBuffered() {
		if err := c.conn.SetReadDeadline(time.Now().Add(idleTimeout)); err != nil {
			return err
		}
	}
	var length [lengthSize]byte
	if _, err := io.ReadFull(c.in, length[:]); err != nil {
		return err
	}
	c.message.Reset()
	_, err := io.CopyN(&c.message, c.in, int64(binary.BigEndian.Uint16(length[:])))
	return err
}

// queryBuffered reports whether the next query can be read without waiting.
func (c *stream) queryBuffered() bool {
	b, _ := c.in.Peek(c.in.Buffered())
	return len(b) >= lengthSize && len(b)-lengthSize >= int(binary.BigEndian.Uint16(b))
}

// awaitParked reports whether the parked queries fell to limit before done.
func (c *stream) awaitParked(limit int32, done <-chan struct{}) bool {
	for c.parked.Load() > limit {
		select {
		case <-c.unparked:
		case <-done:
			return false
		}
	}
	return true
}

// queue adds a reply to the next write, and returns that write's size.
func (c *stream) queue(reply []byte) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case len(reply) > maxStreamMessage || len(c.unsent) > maxUnsent:
		c.conn.Close()
	case len(reply) > 0:
		c.unsent = append(binary.BigEndian.AppendUint16(c.unsent, uint16(len(reply))), reply...)
	}
	return len(c.unsent)
}

// flush writes the queued replies, and closes the connection if it cannot.
func (c *stream) flush() error {
	c.writing.Lock()
	defer c.writing.Unlock()
	c.mu.Lock()
	c.unsent, c.spare = c.spare[:0], c.unsent
	c.mu.Unlock()
	if len(c.spare) == 0 {
		return nil
	}
	err := c.conn.SetWriteDeadline(time.Now().Add(writeTimeout))
	if err == nil {
		_, err = c.conn.Write(c.spare)
	}
	if err != nil {
		c.conn.Close()
	}
	return err
}

func (c *stream) hold() returnPath {
	c.parked.Add(1)
	return c
}

func (c *stream) send(message []byte) error {
	c.active()
	c.queue(message)
	return c.flush()
}

// deliver writes on a goroutine of its own, because its caller has other
// clients to answer and this one may be slow.
func (c *stream) deliver(reply []byte) {
	c.queue(reply)
	go func() {
		_ = c.flush() // the reader will find the connection closed
		c.parked.Add(-1)
		select {
		case c.unparked <- struct{}{}:
		default:
		}
	}()
}
