package connlimit

import (
	"errors"
	"net"
	"syscall"
	"time"
)

// acceptPause is the wait after a failed accept that closing connections cannot help.
const acceptPause = 50 * time.Millisecond

// A Listener puts the connections that it accepts in a pool.
type Listener struct {
	net.Listener
	pool *Pool
}

// Listen wraps a socket. Closing the listener leaves its connections open.
func (p *Pool) Listen(socket net.Listener) Listener { return Listener{socket, p} }

// Accept is [Listener.AcceptConn].
func (l Listener) Accept() (net.Conn, error) {
	conn, err := l.AcceptConn()
	if err != nil {
		return nil, err
	}
	return conn, nil
}

// AcceptConn returns the next connection. It fails only once the listener is closed.
func (l Listener) AcceptConn() (*Conn, error) {
	for warned := false; ; {
		conn, err := l.Listener.Accept()
		switch {
		case err == nil:
			return &Conn{conn, l.pool.Add(conn)}, nil
		case errors.Is(err, net.ErrClosed):
			return nil, err
		case outOfFiles(err) && l.pool.budget.relieve():
			continue
		case !warned:
			l.pool.log.Warn("cannot accept connections", "addr", l.Addr(), "err", err)
			warned = true
		}
		time.Sleep(acceptPause)
	}
}

func outOfFiles(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)
}

// A Conn is a connection in a pool. Its bytes count as progress only while it is
// busy, so that a request which never ends does not keep its place.
type Conn struct {
	net.Conn
	*Slot
}

// Find returns the Conn that conn is or wraps. As in crypto/tls, each wrapper has a NetConn method.
func Find(conn net.Conn) *Conn {
	for {
		if found, ok := conn.(*Conn); ok {
			return found
		}
		conn = conn.(interface{ NetConn() net.Conn }).NetConn()
	}
}

// NetConn returns the connection as its socket accepted it.
func (c *Conn) NetConn() net.Conn { return c.Conn }

func (c *Conn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	c.moved(n)
	return n, err
}

func (c *Conn) Write(b []byte) (int, error) {
	n, err := c.Conn.Write(b)
	c.moved(n)
	return n, err
}

func (c *Conn) moved(n int) {
	if n > 0 && c.busy() {
		c.Touch()
	}
}

// Close also frees the connection's place.
func (c *Conn) Close() error {
	c.Release()
	return c.Conn.Close()
}
