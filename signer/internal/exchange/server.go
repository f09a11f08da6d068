// Package exchange carries the signer daemon's DNS messages. Unlike a proxy's
// listener it is made for requests that all wait, and that must begin in the
// order in which they came.
package exchange

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/loko-dns/loko/internal/connlimit"
)

const (
	maxDatagrams   = 4096 // in progress; more wait in the socket's buffer
	maxConnections = 256
	maxPipelined   = 128 // requests in progress on one connection
	socketBuffer   = 4 << 20
	idleTimeout    = 10 * time.Second
	errorPause     = 50 * time.Millisecond // after the UDP socket fails
	portAttempts   = 32                    // at finding a port free on both UDP and TCP
)

// A Request is a message as it arrived.
type Request struct {
	Wire []byte
	From netip.AddrPort
	UDP  bool
	// Series says that the reply may be several messages.
	Series bool
	// Relayed says that it came by way of a proxy, so that From is only that proxy's word.
	Relayed bool
}

// A Handler begins a request without blocking. It returns nil to send no reply.
type Handler func(Request) Reply

// A Reply waits for the reply to a request, and returns its last message.
// It gives any earlier ones to send.
type Reply func(send Send) (last []byte)

// A Send sends one message of a series, and does not keep it.
type Send func(message []byte) error

// A Server is a UDP and a TCP socket on one address.
type Server struct {
	udp *net.UDPConn
	tcp connlimit.Listener
}

// Listen binds an address. Port 0 picks one port for both protocols.
func Listen(addr string) (*Server, error) {
	_, port, _ := net.SplitHostPort(addr)
	for attempt := 1; ; attempt++ {
		tcp, err := net.Listen("tcp", addr)
		if err != nil {
			return nil, err
		}
		udp, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(tcp.Addr().(*net.TCPAddr).AddrPort()))
		if err == nil {
			// So that a reply leaves from the address that was asked. Each works
			// for one family, and only on some systems.
			_ = ipv4.NewPacketConn(udp).SetControlMessage(ipv4.FlagDst, true)
			_ = ipv6.NewPacketConn(udp).SetControlMessage(ipv6.FlagDst, true)
			_ = udp.SetReadBuffer(socketBuffer) // The system may grant less.
			return &Server{udp, connlimit.Process.NewPool(maxConnections, nil).Listen(tcp)}, nil
		}
		tcp.Close()
		if port != "0" || attempt == portAttempts {
			return nil, fmt.Errorf("UDP: %w", err)
		}
	}
}

// Addr returns the bound address.
func (s *Server) Addr() string { return s.tcp.Addr().String() }

// Close releases sockets that are not being served.
func (s *Server) Close() {
	s.tcp.Close()
	s.udp.Close()
}

// Serve takes requests until ctx ends. It then sends the replies that are still
// due, and closes the sockets.
func (s *Server) Serve(ctx context.Context, handle Handler) {
	var running sync.WaitGroup
	running.Go(func() { s.serveUDP(ctx, handle) })
	context.AfterFunc(ctx, func() { s.tcp.Close() })
	for {
		conn, err := s.tcp.AcceptConn()
		if err != nil {
			break
		}
		running.Go(func() { serveTCP(ctx, conn, handle) })
	}
	running.Wait()
}

func (s *Server) serveUDP(ctx context.Context, handle Handler) {
	defer s.udp.Close()
	context.AfterFunc(ctx, func() { _ = s.udp.SetReadDeadline(time.Now()) })
	var replies sync.WaitGroup
	defer replies.Wait()
	slots := make(chan struct{}, maxDatagrams)
	buf := make([]byte, dns.MaxMsgSize)
	for ctx.Err() == nil {
		n, session, err := dns.ReadFromSessionUDP(s.udp, buf)
		if err != nil {
			time.Sleep(errorPause)
			continue
		}
		from := session.RemoteAddr().(*net.UDPAddr).AddrPort()
		if reply := handle(Request{Wire: slices.Clone(buf[:n]), From: from, UDP: true}); reply != nil {
			slots <- struct{}{}
			replies.Go(func() {
				_, _ = dns.WriteToSessionUDP(s.udp, reply(nil), session) // The client will ask again.
				<-slots
			})
		}
	}
}

func serveTCP(ctx context.Context, conn *connlimit.Conn, handle Handler) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.SetReadDeadline(time.Now()) })()
	var replies sync.WaitGroup
	defer replies.Wait()
	slots := make(chan struct{}, maxPipelined)
	from := conn.RemoteAddr().(*net.TCPAddr).AddrPort()
	send := func(message []byte) error {
		err := cmp.Or(conn.SetWriteDeadline(time.Now().Add(idleTimeout)), Write(conn, message))
		if err != nil {
			conn.Close()
		}
		return err
	}
	for conn.SetReadDeadline(time.Now().Add(idleTimeout)) == nil && ctx.Err() == nil {
		wire, err := Read(conn)
		if err != nil {
			return
		}
		reply := handle(Request{Wire: wire, From: from, Series: true})
		if reply == nil {
			return
		}
		slots <- struct{}{}
		conn.BeginRequest()
		replies.Go(func() {
			defer conn.EndRequest()
			_ = send(reply(send)) // the reader will find the connection closed
			<-slots
		})
	}
}
