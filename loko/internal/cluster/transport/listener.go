package transport

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"errors"
	"net"
	"slices"

	"github.com/loko-dns/loko/internal/connlimit"
)

// maxHandshakes bounds the connections that are not yet authorized.
const maxHandshakes = 256

// A Listener accepts connections from other proxies.
type Listener struct {
	endpoint  *Endpoint
	socket    net.Listener
	config    *tls.Config
	protocols []Protocol
	authorize func(Protocol, ed25519.PublicKey) error
	handle    func(*Conn)
	stopped   chan struct{}
	// handshakes drops the oldest, not the newest, so that idle sockets cannot lock members out.
	handshakes *connlimit.Pool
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
		handshakes: connlimit.Process.NewPool(maxHandshakes, nil),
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
	l.handshakes.Close()
	return err
}

func (l *Listener) accept() {
	defer close(l.stopped)
	for socket := l.handshakes.Listen(l.socket); ; {
		raw, err := socket.AcceptConn()
		if err != nil {
			return
		}
		go l.serve(raw)
	}
}

func (l *Listener) serve(raw *connlimit.Conn) {
	ctx, cancel := context.WithTimeout(context.Background(), handshakeTimeout)
	c, err := l.handshake(ctx, raw.NetConn())
	cancel()
	if raw.Release() && err == nil {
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
