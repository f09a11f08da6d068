package transport

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"
)

const (
	defaultSilence = 10 * time.Second
	// keepAlivesPerSilence leaves room for a few to be late.
	keepAlivesPerSilence = 4
	// minKeepAlive bounds how often a peer can make us send one.
	minKeepAlive = 10 * time.Millisecond
	// shutdownTimeout bounds the wait for a peer to take our last messages.
	shutdownTimeout = 5 * time.Second
)

var (
	// ErrSilent means that not even a keep-alive came from the peer.
	ErrSilent = errors.New("the peer sent nothing")
	// ErrOverflow means that the peer fell too far behind what was sent to it.
	ErrOverflow = errors.New("the peer is too slow: its send queue is full")
)

// LinkOptions says how a link carries messages of type M.
type LinkOptions[M any] struct {
	// Encode writes one message. It runs on the link's goroutine, after Send
	// has returned, so a message must not change once sent.
	Encode func(io.Writer, M) error
	// Decode reads one message, all of it; the reader ends where the message
	// does. The link sets no limit on a message's size, so Decode must.
	Decode func(*bufio.Reader) (M, error)
	// Weigh estimates the bytes that a queued message keeps alive. If it is
	// nil, only the number of messages is bounded.
	Weigh func(M) int
	// Side, unless it is nil, is given each frame of the peer's [Link.SendSide], and may
	// keep it. It runs within Receive, so it must not wait. Its error ends the link.
	Side func(frame []byte) error
	// Silence is how long Receive waits for any byte at all. Zero means 10 s.
	Silence time.Duration
}

// A Link is an ordered stream of messages each way. It is safe for concurrent use.
//
// Only silence marks a peer as dead. Writes have no deadline, and keep-alives
// flow whatever Encode and the caller are doing, so neither a busy receiver nor
// a long message ends a link. Every failure is reported by Receive.
type Link[M any] struct {
	conn    *Conn
	options LinkOptions[M]
	queue   queue[M]
	side    queue[[]byte]
	life    context.Context // its cause is why the link closed
	end     context.CancelCauseFunc
	written chan struct{}      // closed when the writer has stopped
	asked   chan time.Duration // the peer's Silence

	reading sync.Mutex
	body    *bufio.Reader
}

// NewLink takes over c. The other end must do the same.
func NewLink[M any](c *Conn, o LinkOptions[M]) *Link[M] {
	if o.Silence <= 0 {
		o.Silence = defaultSilence
	}
	l := &Link[M]{
		conn: c, options: o, queue: queue[M]{wake: make(chan struct{}, 1)},
		side:    queue[[]byte]{wake: make(chan struct{}, 1)},
		written: make(chan struct{}), asked: make(chan time.Duration, 1),
		body: bufio.NewReaderSize(c.in, bufferSize),
	}
	l.life, l.end = context.WithCancelCause(context.Background())
	c.socket.silence = o.Silence
	c.in.onKeepAlive = func(silence time.Duration) {
		select {
		case l.asked <- silence:
		default:
		}
	}
	if o.Side != nil {
		c.in.onSide = o.Side
		go l.writeSide()
	}
	go l.write()
	go l.keepAlive()
	return l
}

// Send queues m and never blocks. If the queue is full, the link closes with
// ErrOverflow. A closed link drops m.
func (l *Link[M]) Send(m M) {
	weight := 0
	if l.options.Weigh != nil {
		weight = l.options.Weigh(m)
	}
	if !l.queue.push(m, weight) {
		l.fail(ErrOverflow)
	}
}

// SendSide is Send for a frame of under 64 KiB that does not wait for messages, even
// for one that Encode has begun. Both ends must have set [LinkOptions.Side].
func (l *Link[M]) SendSide(frame []byte) {
	if !l.side.push(frame, len(frame)) {
		l.fail(ErrOverflow)
	}
}

// Receive returns the next message. After an error the link is closed, and
// every call returns that error: io.EOF if the peer hung up between messages,
// and net.ErrClosed after Close.
func (l *Link[M]) Receive() (M, error) {
	l.reading.Lock()
	defer l.reading.Unlock()
	if l.life.Err() == nil {
		m, err := readMessage(l.conn.in, l.body, l.options.Decode)
		if err == nil {
			return m, nil
		}
		l.fail(err)
	}
	var none M
	return none, context.Cause(l.life)
}

// Close closes the link at once and drops what is queued.
func (l *Link[M]) Close() { l.fail(net.ErrClosed) }

// Shutdown sends what is queued, waits for the peer to read it and hang up, and
// closes the link. It gives up after five seconds.
func (l *Link[M]) Shutdown() {
	defer time.AfterFunc(shutdownTimeout, l.Close).Stop()
	l.queue.seal()
	<-l.written
	_ = l.conn.tls.CloseWrite() // if this fails, so does the read below
	// Closing a socket with unread input resets it, and a reset can destroy
	// what the peer has yet to read.
	l.reading.Lock()
	defer l.reading.Unlock()
	_, _ = io.Copy(io.Discard, l.conn.tls)
	l.Close()
}

func (l *Link[M]) fail(err error) {
	l.end(err)
	l.queue.discard()
	l.side.discard()
	l.conn.Close()
}

func (l *Link[M]) write() {
	defer close(l.written)
	defer l.queue.discard()
	// A broken connection is left for Receive to find, once it has delivered
	// whatever arrived before the break.
	out := l.conn.out
	err := l.queue.drain(out.flush, func(m M) error {
		if err := l.options.Encode(out, m); err != nil {
			return err
		}
		return out.endMessage()
	})
	if err != nil && !out.broken() {
		l.fail(fmt.Errorf("encode a message: %w", err))
	}
}

func (l *Link[M]) writeSide() {
	defer l.side.discard()
	out := l.conn.out
	_ = l.side.drain(out.flush, func(frame []byte) error { return out.frame(frameSide, frame) }) // as in write
}

// keepAlive keeps the pace of whichever end is the less patient.
func (l *Link[M]) keepAlive() {
	silence := l.options.Silence
	pace := func() time.Duration { return max(silence/keepAlivesPerSilence, minKeepAlive) }
	ticker := time.NewTicker(pace())
	defer ticker.Stop()
	err := l.conn.out.keepAlive(l.options.Silence)
	for err == nil {
		select {
		case <-l.written:
			return
		case <-ticker.C:
			err = l.conn.out.keepAlive(l.options.Silence)
		case asked := <-l.asked:
			if asked < silence {
				silence = asked
				ticker.Reset(pace())
			}
		}
	}
}
