package transport

import (
	"bufio"
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"time"
	"unicode"
)

const (
	// maxCallBytes bounds a request and a reply.
	maxCallBytes = 1 << 20
	// maxReasonBytes bounds how much of a peer's reason is repeated.
	maxReasonBytes = 1024
	// callTimeout bounds a call whose context has no earlier deadline.
	callTimeout = 30 * time.Second
	// secondLook is how long a read waits again after a silence.
	secondLook = 20 * time.Millisecond
)

// The first byte of a reply. The rest is the answer, or the reason for none.
const (
	replyOK byte = iota
	replyRefused
	replyVersion
)

// A versionError is a refusal that the peer reports as ErrProtocol.
type versionError string

func (e versionError) Error() string { return string(e) }

// A Conn is an authenticated connection. Apart from Close, it serves one
// goroutine at a time, and belongs to the link once given to [NewLink].
type Conn struct {
	socket   *socket
	tls      *tls.Conn
	in       *frameReader
	out      *frameWriter
	peer     ed25519.PublicKey
	protocol Protocol
}

func newConn(raw net.Conn, config *tls.Config, side func(net.Conn, *tls.Config) *tls.Conn) *Conn {
	s := &socket{Conn: raw}
	t := side(s, config)
	return &Conn{socket: s, tls: t, in: &frameReader{r: bufio.NewReader(t)}, out: newFrameWriter(t)}
}

// Peer returns the key that the other end proved it holds.
func (c *Conn) Peer() ed25519.PublicKey { return c.peer }

// Protocol returns the protocol that the two ends agreed on.
func (c *Conn) Protocol() Protocol { return c.protocol }

// RemoteAddr returns the address of the other end.
func (c *Conn) RemoteAddr() net.Addr { return c.socket.RemoteAddr() }

// Close closes the connection at once. It skips TLS's closing alert, which can
// block; the framing already shows a message that was cut short.
func (c *Conn) Close() error { return c.socket.Close() }

// Stream returns the connection as plain bytes, for a protocol with framing of
// its own. The other end must do the same.
func (c *Conn) Stream() net.Conn { return stream{c.tls, c} }

type stream struct {
	net.Conn
	from *Conn
}

func (s stream) Read(p []byte) (int, error) { return s.from.in.r.Read(p) }
func (s stream) Close() error               { return s.from.Close() }

// Call sends a request of at most 1 MiB and returns the peer's reply. An error
// from the peer's [Conn.Answer] arrives as ErrRefused. Any error closes c.
func (c *Conn) Call(ctx context.Context, request []byte) (reply []byte, err error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	err = c.within(ctx, func() (err error) {
		if err = c.writeSmall(request); err == nil {
			reply, err = c.readReply()
		}
		return err
	})
	return reply, err
}

// Answer reads one request and sends back respond's reply, or the text of its
// error, which it also returns. Any error closes c.
func (c *Conn) Answer(ctx context.Context, respond func(request []byte) ([]byte, error)) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	return c.within(ctx, func() error {
		request, err := c.readSmall()
		if err != nil {
			return err
		}
		reply, err := respond(request)
		return errors.Join(err, c.writeReply(reply, err))
	})
}

// within runs exchange, and closes c if it fails or ctx ends first.
func (c *Conn) within(ctx context.Context, exchange func() error) error {
	stop := context.AfterFunc(ctx, func() { c.Close() })
	err := exchange()
	if !stop() {
		err = context.Cause(ctx)
	}
	if err != nil {
		c.Close()
	}
	return err
}

func (c *Conn) writeSmall(message []byte) error {
	if len(message) > maxCallBytes {
		return fmt.Errorf("a call carries at most %d bytes, not %d", maxCallBytes, len(message))
	}
	if _, err := c.out.Write(message); err != nil {
		return err
	}
	if err := c.out.endMessage(); err != nil {
		return err
	}
	return c.out.flush()
}

func (c *Conn) readSmall() ([]byte, error) {
	if err := c.in.nextMessage(); err != nil {
		return nil, err
	}
	message, err := io.ReadAll(io.LimitReader(c.in, maxCallBytes+1))
	if len(message) > maxCallBytes {
		return nil, fmt.Errorf("%w: a call carries at most %d bytes", ErrMalformed, maxCallBytes)
	}
	return message, err
}

func (c *Conn) writeReply(reply []byte, refusal error) error {
	status := replyOK
	if refusal != nil {
		status, reply = replyRefused, []byte(refusal.Error())
		if errors.As(refusal, new(versionError)) {
			status = replyVersion
		}
	}
	return c.writeSmall(append([]byte{status}, reply...))
}

func (c *Conn) readReply() ([]byte, error) {
	reply, err := c.readSmall()
	switch {
	case errors.Is(err, io.EOF):
		return nil, fmt.Errorf("the peer hung up without a reply: %w", io.ErrUnexpectedEOF)
	case err != nil:
		return nil, err
	case len(reply) == 0:
		return nil, fmt.Errorf("%w: an empty reply", ErrMalformed)
	case reply[0] == replyOK:
		return reply[1:], nil
	case reply[0] == replyVersion:
		return nil, fmt.Errorf("%w: %s", ErrProtocol, printable(reply[1:]))
	}
	return nil, fmt.Errorf("%w: %s", ErrRefused, printable(reply[1:]))
}

// printable makes a peer's text safe for a log or a terminal.
func printable(text []byte) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, string(text[:min(len(text), maxReasonBytes)]))
}

// A socket fails a read that hears nothing for silence, if that is set. It lies
// beneath TLS so that every byte counts as a sign of life.
type socket struct {
	net.Conn
	silence time.Duration
}

func (s *socket) Read(p []byte) (int, error) {
	if s.silence == 0 {
		return s.Conn.Read(p)
	}
	// A deadline also passes while this process is the one that is stalled.
	for _, wait := range [...]time.Duration{s.silence, secondLook} {
		_ = s.SetReadDeadline(time.Now().Add(wait)) // fails only if closed, as Read will say
		if n, err := s.Conn.Read(p); !errors.Is(err, os.ErrDeadlineExceeded) {
			return n, err
		}
	}
	return 0, fmt.Errorf("%w for %v", ErrSilent, s.silence)
}
