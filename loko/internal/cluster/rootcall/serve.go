package rootcall

import (
	"context"
	"encoding/json"
	"log/slog"
	"net"
	"net/http"
	"sync"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
)

// Serve answers the calls on a member's connection, until that closes or ctx ends.
func (c *Caller) Serve(ctx context.Context, conn *transport.Conn) error {
	stream := &watchedConn{Conn: conn.Stream(), closed: make(chan struct{})}
	defer context.AfterFunc(ctx, func() { stream.Close() })()
	server := &http.Server{
		Protocols: protocols(), HTTP2: pings(), ReadHeaderTimeout: idleTimeout, IdleTimeout: 2 * idleTimeout,
		ErrorLog: slog.NewLogLogger(slog.DiscardHandler, slog.LevelDebug),
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if !c.config.IsMember(conn) {
				stream.Close()
				return
			}
			answer, err := c.answer(r)
			if err != nil {
				refusal := httpapi.NewError(err)
				answer, _ = json.Marshal(httpapi.ErrorBody{Error: refusal}) // a plain type
				w.WriteHeader(refusal.Status)
			}
			_, _ = w.Write(answer) // the caller may have gone
		}),
	}
	_ = server.Serve(&oneConn{conn: stream}) // it fails once the connection has closed
	return nil
}

func (c *Caller) answer(r *http.Request) ([]byte, error) {
	if c.currentRoot() != c.config.Self {
		return nil, errMoved
	}
	request, err := readBody(r.Body)
	if err != nil {
		return nil, err
	}
	return c.whileRoot(r.Context(), c.config.Self, func(ctx context.Context) ([]byte, error) {
		return c.handle(ctx, r.URL.Path, request)
	})
}

// A watchedConn tells when it is closed.
type watchedConn struct {
	net.Conn
	once   sync.Once
	closed chan struct{}
}

func (c *watchedConn) Close() error {
	c.once.Do(func() { close(c.closed) })
	return c.Conn.Close()
}

// oneConn is a listener that lasts as long as its only connection.
type oneConn struct {
	conn     *watchedConn
	accepted bool
}

func (l *oneConn) Accept() (net.Conn, error) {
	if l.accepted {
		<-l.conn.closed
		return nil, net.ErrClosed
	}
	l.accepted = true
	return l.conn, nil
}

func (l *oneConn) Close() error   { return l.conn.Close() }
func (l *oneConn) Addr() net.Addr { return l.conn.LocalAddr() }
