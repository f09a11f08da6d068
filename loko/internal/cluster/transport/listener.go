package transport

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"errors"
	"net"
	"slices"
	"sync"
	"time"
)

const (
	// maxHandshakes bounds the connections that are not yet authorized.
	maxHandshakes = 256
	// acceptPause is the wait after a failed accept, as when descriptors run out.
	acceptPause = 50 * time.Millisecond
)

// A Listener accepts connections from other proxies.
type Listener struct {
	endpoint  *Endpoint
	socket    net.Listener
	config    *tls.Config
	protocols []Protocol
	authorize func(Protocol, ed25519.PublicKey) error
	handle    func(*Conn)
	stopped   chan struct{}

	mu         sync.Mutex
	handshakes []net.Conn // oldest first
}

// Serve accepts connections on socket for any of protocols. A dialer that
// authorize turns down is told the reason. Any other is passed, on a goroutine
// of its own, to handle, which owns the connection and must close it.
func (e *Endpoint) Serve(
	socket net.Listener, protocols []Protocol, authorize func(Protocol, ed25519.PublicKey) error, handle func(*Conn),
) (*Listener, error) {
	config, err := e.config()
	if err != nil {
		return nil, err
	}
	l := &Listener{
		endpoint: e, socket: socket, config: config, protocols: slices.Clone(protocols),
		authorize: authorize, handle: handle, stopped: make(chan struct{}),
	}
	go l.accept()
	return l, nil
}

// Addr returns the address that the listener is bound to.
func (l *Listener) Addr() net.Addr { return l.socket.Addr() }

// Close frees the port and ends the handshakes under way. It neither closes
// authorized connections nor waits for their handlers.
func (l *Listener) Close() error {
	err := l.socket.Close()
	<-l.stopped
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, raw := range l.handshakes {
		raw.Close()
	}
	l.handshakes = nil
	return err
}

func (l *Listener) accept() {
	defer close(l.stopped)
	for {
		raw, err := l.socket.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			time.Sleep(acceptPause)
		default:
			l.track(raw)
			go l.serve(raw)
		}
	}
}

// track makes room by dropping the oldest handshake, not the newest, so that
// idle sockets cannot lock members out.
func (l *Listener) track(raw net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.handshakes) == maxHandshakes {
		l.handshakes[0].Close()
		l.handshakes = slices.Delete(l.handshakes, 0, 1)
	}
	l.handshakes = append(l.handshakes, raw)
}

// untrack reports whether raw is still open.
func (l *Listener) untrack(raw net.Conn) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	i := slices.Index(l.handshakes, raw)
	if i >= 0 {
		l.handshakes = slices.Delete(l.handshakes, i, i+1)
	}
	return i >= 0
}

func (l *Listener) serve(raw net.Conn) {
	ctx, cancel := context.WithTimeout(context.Background(), handshakeTimeout)
	c, err := l.handshake(ctx, raw)
	cancel()
	if l.untrack(raw) && err == nil {
		l.handle(c)
	}
}

func (l *Listener) handshake(ctx context.Context, raw net.Conn) (*Conn, error) {
	var offered []string
	c := newConn(raw, &tls.Config{
		GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			offered = hello.SupportedProtos
			return l.configFor(offered), nil
		},
	}, tls.Server)
	return c, c.within(ctx, func() error {
		if err := c.tls.Handshake(); err != nil {
			return err
		}
		verdict := l.judge(c, offered)
		return errors.Join(verdict, c.writeReply(nil, verdict))
	})
}

// configFor lets a handshake finish even with no protocol in common, because a
// TLS alert could not tell the dialer which versions we do speak.
func (l *Listener) configFor(offered []string) *tls.Config {
	config := l.config.Clone()
	for _, p := range l.protocols {
		if slices.Contains(offered, string(p)) {
			config.NextProtos = append(config.NextProtos, string(p))
		}
	}
	return config
}

func (l *Listener) judge(c *Conn, offered []string) (err error) {
	state := c.tls.ConnectionState()
	if c.peer, err = peerKey(state); err != nil {
		return err
	}
	c.protocol = Protocol(state.NegotiatedProtocol)
	if c.protocol == "" {
		err = explainMismatch(offered, l.protocols)
		l.endpoint.mismatched(c, false, err)
		return err
	}
	return l.authorize(c.protocol, c.peer)
}
