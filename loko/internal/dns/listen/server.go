// Package listen owns the DNS sockets. It moves messages between a
// [Responder] and UDP, TCP, TLS, HTTPS or QUIC, and looks into them only where
// the transport's own rules demand it.
//
// On Linux each worker has its own UDP socket and handles queries in batches,
// with no allocation, lock or channel per query. Other systems, and Linux
// under the build tag "portable", use one socket and one query at a time.
package listen

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"sync"

	"github.com/loko-dns/loko/internal/connlimit"
	"github.com/loko-dns/loko/internal/networks"
)

const (
	// maxDatagram is the largest UDP reply (RFC 6891 §6.2.5).
	maxDatagram = 4096
	// maxUDPRequest is larger, since Terraform sends an update of any size over UDP.
	maxUDPRequest = 16 << 10
	// socketBuffer is asked of the kernel, in each direction, to absorb
	// bursts. The kernel may grant less.
	socketBuffer = 4 << 20
	// maxWorkers bounds the sockets and buffers of one address.
	maxWorkers = 1024
	// maxStreams bounds the connections of TCP, of TLS and HTTPS together, and of QUIC.
	maxStreams = 1024
	// portAttempts bounds the search for a port free on both TCP and UDP.
	portAttempts = 32
)

// Config says where to listen.
type Config struct {
	// Addrs are HOST:PORT pairs, each served over UDP and TCP. The host
	// 0.0.0.0 is every IPv4 address, [::] every IPv6 address, and an empty
	// host both. Port 0 picks one port for both protocols.
	Addrs []string
	// Encrypted lists further addresses by transport, and TLS holds their certificate.
	Encrypted map[Transport][]string
	TLS       *tls.Config
	// Workers is the number of UDP workers for each address; 0 means GOMAXPROCS.
	Workers int
	// Balancers are the peers that name their clients by the PROXY protocol.
	Balancers networks.List
	// Tap and Logger may be nil.
	Tap    Tap
	Logger *slog.Logger
}

// A BindError reports the configured address that could not be listened on.
type BindError struct {
	Transport Transport // empty for UDP and TCP
	Addr      string
	Err       error
}

func (e *BindError) Error() string { return fmt.Sprintf("listen on %s: %v", e.Addr, e.Err) }
func (e *BindError) Unwrap() error { return e.Err }

// A Server is a set of sockets being served.
type Server struct {
	newResponder func() Responder
	tap          Tap
	log          *slog.Logger
	endpoints    []endpoint
	balancers    balancers
	lot          parkingLot
	streams      *connlimit.Pool
	done         chan struct{} // closed by Close
	closeOnce    sync.Once
	running      sync.WaitGroup

	encrypted        []encrypted
	encryptedStreams *connlimit.Pool
	quicConns        *connlimit.Pool
	responders       responderPool
}

// An endpoint is the sockets of one address.
type endpoint struct {
	tcp *net.TCPListener
	udp []*udpSocket // one for each worker
}

// Bind binds every address, or none. Queries wait until [Server.Serve].
func Bind(c Config) (*Server, error) {
	if c.Workers < 0 || c.Workers > maxWorkers {
		return nil, fmt.Errorf("cannot run %d DNS workers: choose from 1 to %d", c.Workers, maxWorkers)
	}
	workers := cmp.Or(c.Workers, runtime.GOMAXPROCS(0))
	s := &Server{
		tap:  c.Tap,
		log:  cmp.Or(c.Logger, slog.New(slog.DiscardHandler)),
		done: make(chan struct{}),
	}
	s.balancers.log = s.log
	s.SetBalancers(c.Balancers)
	s.streams = connlimit.Process.NewPool(maxStreams, s.log)
	s.encryptedStreams = connlimit.Process.NewPool(maxStreams, s.log)
	// These take no descriptors.
	s.quicConns = connlimit.NewBudget(func() int { return math.MaxInt }).NewPool(maxStreams, s.log)
	for _, addr := range c.Addrs {
		e, err := bind(addr, workers)
		if err != nil {
			s.Close()
			return nil, &BindError{Addr: addr, Err: cause(err)}
		}
		s.endpoints = append(s.endpoints, e)
	}
	for t, addrs := range c.Encrypted {
		for _, addr := range addrs {
			e, err := s.bindEncrypted(t, addr, c.TLS)
			if err != nil {
				s.Close()
				return nil, &BindError{Transport: t, Addr: addr, Err: cause(err)}
			}
			s.encrypted = append(s.encrypted, e)
		}
	}
	return s, nil
}

// Serve starts answering, until Close. Call it once. newResponder may be called from any goroutine.
func (s *Server) Serve(newResponder func() Responder) {
	s.newResponder = s.tap.around(newResponder)
	for _, e := range s.encrypted {
		s.running.Go(e.serve)
	}
	for _, e := range s.endpoints {
		s.running.Go(func() { s.accept(s.streams.Listen(e.tcp), nil) })
		for _, socket := range e.udp {
			s.running.Go(func() { socket.serve(s) })
		}
	}
}

// accept serves the connections of l, over TLS unless config is nil.
func (s *Server) accept(l connlimit.Listener, config *tls.Config) {
	for {
		conn, err := l.AcceptConn()
		if err != nil {
			return
		}
		s.running.Go(func() { serveStream(s, conn, config) })
	}
}

// Addrs returns the bound addresses, in the order of Config.Addrs.
func (s *Server) Addrs() []netip.AddrPort {
	addrs := make([]netip.AddrPort, len(s.endpoints))
	for i, e := range s.endpoints {
		addrs[i] = addrOf(e.tcp.Addr())
	}
	return addrs
}

// Close frees the ports and returns once no Responder is running. It does
// not wait for parked queries.
func (s *Server) Close() error {
	var err error
	s.closeOnce.Do(func() {
		close(s.done)
		for _, e := range s.endpoints {
			err = errors.Join(err, e.tcp.Close(), closeUDP(e.udp))
		}
		s.streams.Close()
		s.encryptedStreams.Close()
		s.quicConns.Close() // while QUIC still has a socket to say so on
		for _, e := range s.encrypted {
			err = errors.Join(err, e.Close())
		}
		s.responders.close()
		s.running.Wait()
	})
	return err
}

func bind(addr string, workers int) (endpoint, error) {
	want, err := net.ResolveTCPAddr("tcp", addr)
	if err != nil {
		return endpoint{}, err
	}
	for attempt := 1; ; attempt++ {
		tcp, err := net.ListenTCP("tcp"+family(want.IP), want)
		if err != nil {
			return endpoint{}, err
		}
		same := &net.UDPAddr{IP: want.IP, Zone: want.Zone, Port: tcp.Addr().(*net.TCPAddr).Port}
		udp, err := bindUDP("udp"+family(want.IP), same, workers)
		if err == nil {
			return endpoint{tcp, udp}, nil
		}
		tcp.Close()
		if want.Port != 0 || attempt == portAttempts {
			return endpoint{}, err
		}
	}
}

// family is the suffix that confines a network to the family of ip, so that
// 0.0.0.0 and [::] can be bound side by side.
func family(ip net.IP) string {
	switch {
	case ip == nil:
		return ""
	case ip.To4() != nil:
		return "4"
	default:
		return "6"
	}
}

func closeUDP(sockets []*udpSocket) error {
	var err error
	// Workers that share a socket list it once each.
	for _, socket := range slices.Compact(slices.Clone(sockets)) {
		err = errors.Join(err, socket.close())
	}
	return err
}

// cause strips the address that package net repeats in its errors.
func cause(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err
	}
	return err
}

func unmap(a netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(a.Addr().Unmap(), a.Port())
}
