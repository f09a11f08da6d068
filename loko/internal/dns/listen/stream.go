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
	"time"

	"github.com/loko-dns/loko/internal/connlimit"
)

const (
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
	socket  net.Conn // beneath any TLS, whose Close could wait for the client
	in      *bufio.Reader
	message bytes.Buffer
	session session // of the parked queries

	writing sync.Mutex // held across a write; taken before mu
	spare   []byte     // the buffer of the last write

	mu     sync.Mutex
	unsent []byte

	unparked chan struct{} // signalled when a late reply has been written
}

// serveStream answers a connection until it ends, over TLS unless config is nil.
func serveStream(s *Server, socket *connlimit.Conn, config *tls.Config) {
	limitUnsent(socket.NetConn())
	c := &stream{conn: socket, socket: socket, unparked: make(chan struct{}, 1)}
	c.session = session{slot: socket.Slot, closeAt: func(t time.Time) {
		_ = socket.SetReadDeadline(t) // it fails only if closed, as the next read will say
	}}
	defer func() { c.conn.Close() }()
	client, err := s.balancers.clientOf(socket)
	if err != nil {
		return
	}
	query := &Query{From: client, Stream: true, Series: true, lot: &s.lot, origin: c}
	if config != nil {
		secure := tls.Server(socket, config)
		if socket.SetDeadline(time.Now().Add(idleTimeout)) != nil || secure.Handshake() != nil {
			return
		}
		state := secure.ConnectionState()
		c.conn = secure
		query.Transport = TLS
		query.WeakTLS = state.Version < tls.VersionTLS13 || state.NegotiatedProtocol != dotProtocol
	}
	c.in = bufio.NewReader(c.conn)
	responder := s.newResponder()
	for c.awaitParked(maxStreamParked-1, s.done) && c.read() == nil {
		socket.Touch()
		query.Packet = c.message.Bytes()
		responder.Begin()
		buffer := replyBuffers.Get().(*[maxStreamMessage]byte)
		unsent := c.queue(responder.Respond(query, buffer[:0]))
		replyBuffers.Put(buffer)
		pausing := !c.queryBuffered() || c.session.outstanding() >= maxStreamParked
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
		c.session.awaitQuery()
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
func (c *stream) awaitParked(limit int, done <-chan struct{}) bool {
	for c.session.outstanding() > limit {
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
		c.socket.Close()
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
	err := writePaced(c.conn, c.spare)
	if err != nil {
		c.socket.Close()
	}
	return err
}

func (c *stream) hold() returnPath {
	c.session.owe()
	return c
}

func (c *stream) send(message []byte) error {
	c.queue(message)
	return c.flush()
}

// deliver writes on a goroutine of its own, because its caller has other
// clients to answer and this one may be slow.
func (c *stream) deliver(reply []byte) {
	c.queue(reply)
	go func() {
		_ = c.flush() // the reader will find the connection closed
		c.session.answered()
		select {
		case c.unparked <- struct{}{}:
		default:
		}
	}()
}
