package listen

import (
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/networks"
	"github.com/loko-dns/loko/loko/internal/dns/proxyheader"
)

// balancerWarningPause is the least time between two warnings of a balancer's traffic that was dropped.
const balancerWarningPause = time.Minute

var errQUICFromBalancer = errors.New("QUIC cannot carry a PROXY header")

// balancers are the peers that speak for other clients, and name them in a PROXY header.
// What they send without one is dropped, or its client would pass for the balancer.
type balancers struct {
	networks    atomic.Pointer[networks.List]
	log         *slog.Logger
	nextWarning atomic.Int64 // by clock.Now
}

// SetBalancers replaces Config.Balancers. A connection keeps the client that it has.
func (s *Server) SetBalancers(list networks.List) { s.balancers.networks.Store(&list) }

func (b *balancers) list() networks.List {
	if list := b.networks.Load(); list != nil {
		return *list
	}
	return nil
}

// unwrap turns a balancer's datagram into its client's, and reports whether q is to be answered.
func (b *balancers) unwrap(q *Query) bool {
	if !b.list().Contains(q.From.Addr()) {
		return true
	}
	client, payload, err := proxyheader.Cut(q.Packet, q.From)
	if err != nil {
		b.warn(q.From, err)
		return false
	}
	q.From, q.Packet = client, payload
	return true
}

// clientOf returns the client of a new connection, having read the header if it is a balancer's.
func (b *balancers) clientOf(conn net.Conn) (netip.AddrPort, error) {
	peer := addrOf(conn.RemoteAddr())
	if !b.list().Contains(peer.Addr()) {
		return peer, nil
	}
	if err := conn.SetReadDeadline(time.Now().Add(idleTimeout)); err != nil {
		return netip.AddrPort{}, err
	}
	client, err := proxyheader.Read(conn, peer)
	if err == nil {
		return client, conn.SetReadDeadline(time.Time{})
	}
	// A health check may connect and hang up.
	if _, broken := errors.AsType[*net.OpError](err); !broken && !errors.Is(err, io.EOF) {
		b.warn(peer, err)
	}
	return client, err
}

// checkQUIC refuses a balancer.
func (b *balancers) checkQUIC(peer netip.AddrPort) error {
	if !b.list().Contains(peer.Addr()) {
		return nil
	}
	b.warn(peer, errQUICFromBalancer)
	return errQUICFromBalancer
}

func (b *balancers) warn(peer netip.AddrPort, cause error) {
	now, due := clock.Now(), b.nextWarning.Load()
	if int64(now) >= due && b.nextWarning.CompareAndSwap(due, int64(now+balancerWarningPause)) {
		b.log.Warn("dropping queries from a load balancer: have it send the PROXY protocol, version 2, "+
			"or take it out of proxy-protocol-from", "balancer", peer.Addr(), "error", cause)
	}
}

// A balancedListener is for net/http, which takes the client from a connection's RemoteAddr.
type balancedListener struct {
	net.Listener
	balancers *balancers
}

// Accept leaves the header unread, since a slow one must not hold up other connections.
func (l balancedListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	client := func() (netip.AddrPort, error) { return l.balancers.clientOf(conn) }
	return &balancedConn{conn, sync.OnceValues(client)}, nil
}

type balancedConn struct {
	net.Conn
	client func() (netip.AddrPort, error)
}

func (c *balancedConn) NetConn() net.Conn { return c.Conn }

func (c *balancedConn) RemoteAddr() net.Addr {
	client, _ := c.client() // Read reports the error
	return net.TCPAddrFromAddrPort(client)
}

func (c *balancedConn) Read(b []byte) (int, error) {
	if _, err := c.client(); err != nil {
		return 0, err
	}
	return c.Conn.Read(b)
}
