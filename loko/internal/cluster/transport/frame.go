package transport

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"sync"
	"time"
)

// A frame is a kind, a 16-bit big-endian length and that many bytes. A message
// is any number of frameMore and then a frameLast. Keep-alives and side
// frames may come between any two frames.
const (
	frameMore      byte = 1
	frameLast      byte = 2
	frameKeepAlive byte = 3 // carries the sender's Silence in milliseconds
	frameSide      byte = 4 // only where the protocol says so: see [Link.SendSide]

	frameHeaderSize = 3
	keepAliveSize   = 4
	// bufferSize is the most that one TLS record holds (RFC 8446, section 5.1).
	bufferSize = 1 << 14
)

// A frameWriter cuts messages into frames. One goroutine writes messages, and
// others may send keep-alives and side frames meanwhile.
type frameWriter struct {
	pending []byte // the part of the message not yet in a frame

	mu  sync.Mutex
	w   *bufio.Writer
	err error
}

func newFrameWriter(w io.Writer) *frameWriter {
	return &frameWriter{w: bufio.NewWriterSize(w, bufferSize)}
}

// Write adds p to the current message.
func (f *frameWriter) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		if len(f.pending) == bufferSize {
			if err := f.emit(frameMore); err != nil {
				return len(p) - len(rest), err
			}
		}
		n := min(len(rest), bufferSize-len(f.pending))
		f.pending, rest = append(f.pending, rest[:n]...), rest[n:]
	}
	return len(p), nil
}

func (f *frameWriter) endMessage() error { return f.emit(frameLast) }

func (f *frameWriter) emit(kind byte) error {
	err := f.frame(kind, f.pending)
	f.pending = f.pending[:0]
	return err
}

func (f *frameWriter) keepAlive(silence time.Duration) error {
	millis := uint32(min(silence.Milliseconds(), math.MaxUint32))
	if err := f.frame(frameKeepAlive, binary.BigEndian.AppendUint32(nil, millis)); err != nil {
		return err
	}
	return f.flush()
}

func (f *frameWriter) frame(kind byte, payload []byte) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	header := binary.BigEndian.AppendUint16(append(f.w.AvailableBuffer(), kind), uint16(len(payload)))
	_, f.err = f.w.Write(header)
	if f.err == nil {
		_, f.err = f.w.Write(payload)
	}
	return f.err
}

func (f *frameWriter) flush() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.err = f.w.Flush()
	return f.err
}

// broken reports whether the connection has refused a write.
func (f *frameWriter) broken() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.err != nil
}

// A frameReader joins frames into messages without buffering them. After
// nextMessage, Read gives the message's bytes and then io.EOF.
type frameReader struct {
	r           *bufio.Reader
	onKeepAlive func(silence time.Duration) // may be nil
	onSide      func(payload []byte) error  // nil if there must be no side frames
	left        int                         // unread bytes of the current frame
	last        bool                        // whether that frame ends the message
	err         error                       // the first failure inside a message
}

// nextMessage waits for a message to begin. It returns io.EOF if the stream
// ends cleanly first.
func (f *frameReader) nextMessage() error {
	for {
		header, err := f.take(frameHeaderSize)
		if err != nil {
			return err
		}
		kind, size := header[0], int(binary.BigEndian.Uint16(header[1:]))
		switch {
		case kind == frameMore && size > 0, kind == frameLast:
			f.left, f.last = size, kind == frameLast
			return nil
		case kind == frameKeepAlive && size == keepAliveSize:
			err = f.readKeepAlive()
		case kind == frameSide && f.onSide != nil:
			err = f.readSide(size)
		default:
			err = fmt.Errorf("%w: a frame of kind %d and %d bytes", ErrMalformed, kind, size)
		}
		if err != nil {
			return unexpected(err)
		}
	}
}

func (f *frameReader) readKeepAlive() error {
	payload, err := f.take(keepAliveSize)
	if err == nil && f.onKeepAlive != nil {
		f.onKeepAlive(time.Duration(binary.BigEndian.Uint32(payload)) * time.Millisecond)
	}
	return err
}

func (f *frameReader) readSide(size int) error {
	payload := make([]byte, size)
	if _, err := io.ReadFull(f.r, payload); err != nil {
		return err
	}
	return f.onSide(payload)
}

// take consumes n bytes, which stay valid until the next read.
func (f *frameReader) take(n int) ([]byte, error) {
	b, err := f.r.Peek(n)
	if err == nil {
		_, err = f.r.Discard(n)
	} else if len(b) > 0 {
		err = unexpected(err)
	}
	return b, err
}

func (f *frameReader) Read(p []byte) (int, error) {
	for f.err == nil && f.left == 0 {
		if f.last {
			return 0, io.EOF
		}
		f.err = unexpected(f.nextMessage())
	}
	if f.err != nil {
		return 0, f.err
	}
	n, err := f.r.Read(p[:min(len(p), f.left)])
	f.left -= n
	if n == 0 {
		f.err = unexpected(err)
	}
	return n, f.err
}

func unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// readMessage decodes the next message of f through body, a reader over f, and
// insists that decode used all of it.
func readMessage[M any](f *frameReader, body *bufio.Reader, decode func(*bufio.Reader) (M, error)) (M, error) {
	var none M
	if err := f.nextMessage(); err != nil {
		return none, err
	}
	body.Reset(f)
	m, err := decode(body)
	if err == nil {
		if _, end := body.ReadByte(); end == nil {
			err = errors.New("bytes left over")
		}
	}
	switch {
	case f.err != nil:
		return none, f.err
	case err != nil:
		return none, fmt.Errorf("%w: %w", ErrMalformed, unexpected(err))
	}
	return m, nil
}
