package group

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"sync/atomic"
	"time"
)

// TCP fills a slow link's queue until it drops packets, those of heartbeats and
// leases among them. So a large call goes a window at a time, and the member that
// is called confirms each window with a receipt.
//
// The caller begins with the byte pacedMark, which begins none of Raft's calls.
// Then both ends send frames: four bytes of length, and the data. The caller sets
// wantsReceipt in a length, and a receipt is an empty frame.
const (
	pacedMark    = 0xff
	wantsReceipt = 1 << 31
	// pacedCall is the size from which a call is paced.
	pacedCall = 32 << 10
	maxWindow = 8 << 20
	// Raft's replies are short, and at most two are awaited.
	maxReplyFrame  = 64 << 10
	maxReplyFrames = 16
)

var errBadFrame = errors.New("a member sent a frame that nothing asked for")

func appendFrame(b []byte, flags uint32, data []byte) []byte {
	return append(binary.BigEndian.AppendUint32(b, flags|uint32(len(data))), data...)
}

// A pacedConn is the caller's end. One goroutine may read while another writes.
type pacedConn struct {
	net.Conn
	// reading is held to read a frame, by whichever goroutine waits for one.
	reading           chan struct{}
	in                *bufio.Reader
	receipts, replies chan []byte
	reply             []byte // what is left of one
	// replied tells the writer that what it sent before has arrived.
	replied atomic.Bool

	pacer  pacer
	prefix []byte
	// The bytes since the last reply, and since the last receipt.
	call, window int
	began        time.Time // of the window
}

func newPacedConn(conn net.Conn) *pacedConn {
	return &pacedConn{
		Conn: conn, reading: make(chan struct{}, 1), in: bufio.NewReader(conn),
		receipts: make(chan []byte, 1), replies: make(chan []byte, maxReplyFrames),
		pacer: pacer{limit: maxWindow}, prefix: []byte{pacedMark},
	}
}

func (c *pacedConn) Write(p []byte) (written int, err error) {
	if c.replied.Swap(false) {
		c.call = 0
		c.window = 0
	}
	c.call += len(p)
	if c.call < pacedCall {
		return len(p), c.send(0, p)
	}
	for written < len(p) && err == nil {
		var n int
		n, err = c.fillWindow(p[written:])
		written += n
	}
	return written, err
}

// fillWindow sends what fits the window, and waits for the receipt if that is then full.
func (c *pacedConn) fillWindow(p []byte) (int, error) {
	if c.window == 0 {
		c.began = time.Now()
	}
	room := max(c.pacer.next(c.began)-c.window, 1)
	if len(p) < room {
		c.window += len(p)
		return len(p), c.send(0, p)
	}
	if err := c.send(wantsReceipt, p[:room]); err != nil {
		return 0, err
	}
	if _, err := c.await(c.receipts); err != nil {
		return 0, err
	}
	c.pacer.record(c.window+room, c.began, time.Now())
	c.window = 0
	return room, nil
}

func (c *pacedConn) send(flags uint32, data []byte) error {
	_, err := c.Conn.Write(appendFrame(c.prefix, flags, data))
	c.prefix = nil
	return err
}

func (c *pacedConn) Read(p []byte) (n int, err error) {
	if len(c.reply) == 0 {
		c.reply, err = c.await(c.replies)
	}
	n = copy(p, c.reply)
	c.reply = c.reply[n:]
	return n, err
}

func (c *pacedConn) await(frames chan []byte) ([]byte, error) {
	for {
		select {
		case frame := <-frames:
			return frame, nil
		case c.reading <- struct{}{}:
		}
		var err error
		if len(frames) == 0 {
			err = c.readFrame()
		}
		<-c.reading
		if err != nil {
			return nil, err
		}
	}
}

func (c *pacedConn) readFrame() error {
	var size uint32
	if err := binary.Read(c.in, binary.BigEndian, &size); err != nil {
		return err
	}
	if size > maxReplyFrame {
		return errBadFrame
	}
	frame := make([]byte, size)
	if _, err := io.ReadFull(c.in, frame); err != nil {
		return err
	}
	frames := c.receipts
	if size > 0 {
		frames = c.replies
		c.replied.Store(true)
	}
	select {
	case frames <- frame:
		return nil
	default:
		return errBadFrame
	}
}

// A calledConn is the other end. It serves the first release too, which sends no frames.
type calledConn struct {
	net.Conn
	in      *bufio.Reader // nil until the first read
	paced   bool
	left    int // of the frame
	receipt bool
}

func (c *calledConn) Read(p []byte) (int, error) {
	if c.in == nil {
		c.in = bufio.NewReader(c.Conn)
		if first, err := c.in.Peek(1); err == nil && first[0] == pacedMark {
			c.paced = true
			_, _ = c.in.Discard(1) // it is there
		}
	}
	if !c.paced {
		return c.in.Read(p)
	}
	for c.left == 0 {
		var header uint32
		if err := binary.Read(c.in, binary.BigEndian, &header); err != nil {
			return 0, err
		}
		c.left = int(header &^ wantsReceipt)
		c.receipt = header&wantsReceipt != 0
	}
	n, err := c.in.Read(p[:min(len(p), c.left)])
	c.left -= n
	if err == nil && c.left == 0 && c.receipt {
		_, err = c.Conn.Write(appendFrame(nil, 0, nil))
	}
	return n, err
}

func (c *calledConn) Write(p []byte) (int, error) {
	if !c.paced || len(p) == 0 {
		return c.Conn.Write(p)
	}
	if _, err := c.Conn.Write(appendFrame(nil, 0, p)); err != nil {
		return 0, err
	}
	return len(p), nil
}
