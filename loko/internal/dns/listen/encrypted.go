package listen

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
)

// A Transport is an encrypted way to carry DNS.
type Transport string

// DNS over TLS (RFC 7858), HTTPS (RFC 8484) and QUIC (RFC 9250).
const (
	TLS   Transport = "tls"
	HTTPS Transport = "https"
	QUIC  Transport = "quic"
)

// dotProtocol is the ALPN name of DNS over TLS.
const dotProtocol = "dot"

// maxRequest bounds a query over HTTPS or QUIC, where one connection can begin many.
const maxRequest = 4096

// An encrypted is a bound socket of a Transport.
type encrypted struct {
	transport Transport
	addr      netip.AddrPort
	serve     func()
	io.Closer
}

func (s *Server) bindEncrypted(t Transport, addr string, config *tls.Config) (encrypted, error) {
	if config == nil {
		return encrypted{}, errors.New("there is no certificate")
	}
	want, err := net.ResolveTCPAddr("tcp", addr)
	if err != nil {
		return encrypted{}, err
	}
	config = config.Clone()
	if t == QUIC {
		return s.bindQUIC((*net.UDPAddr)(want), config)
	}
	l, err := net.ListenTCP("tcp"+family(want.IP), want)
	if err != nil {
		return encrypted{}, err
	}
	if t == HTTPS {
		return s.httpsOn(l, config), nil
	}
	config.NextProtos = []string{dotProtocol}
	return encrypted{TLS, addrOf(l.Addr()), func() { s.accept(s.encryptedStreams.Listen(l), config) }, l}, nil
}

// EncryptedAddrs returns the addresses bound for a transport.
func (s *Server) EncryptedAddrs(t Transport) (addrs []netip.AddrPort) {
	for _, e := range s.encrypted {
		if e.transport == t {
			addrs = append(addrs, e.addr)
		}
	}
	return addrs
}

// addrOf returns the zero address for one that is neither TCP nor UDP.
func addrOf(a net.Addr) netip.AddrPort {
	if a, ok := a.(interface{ AddrPort() netip.AddrPort }); ok {
		return unmap(a.AddrPort())
	}
	return netip.AddrPort{}
}

// A responderPool lends responders to requests, each of which is one query on a
// goroutine of its own.
type responderPool struct {
	idle   sync.Pool
	mu     sync.RWMutex // read-locked while a responder runs
	closed bool
}

func (p *responderPool) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
}

// A request is the origin of one query over HTTPS or QUIC.
type request struct {
	// write sends a message ahead of the last. It is nil if there can be only one.
	write func(message []byte) error
	late  chan []byte
	// private says that the reply depends on the client's address.
	private bool
}

func (r *request) hold() returnPath {
	r.late = make(chan []byte, 1)
	return r
}

func (r *request) send(message []byte) error { return r.write(message) }
func (r *request) deliver(reply []byte)      { r.late <- append([]byte(nil), reply...) }

// answer returns the last message of the reply, or nothing if there is none.
func (s *Server) answer(r *request, t Transport, packet []byte, from netip.AddrPort) []byte {
	reply := s.respond(&Query{
		Packet:    packet,
		From:      from,
		Stream:    true,
		Transport: t,
		Series:    r.write != nil,
		lot:       &s.lot,
		origin:    r,
		private:   &r.private,
	})
	if r.late != nil {
		select {
		case reply = <-r.late:
		case <-s.done:
		}
	}
	return reply
}

func (s *Server) respond(q *Query) []byte {
	p := &s.responders
	p.mu.RLock()
	defer p.mu.RUnlock()
	if p.closed {
		return nil
	}
	responder, ok := p.idle.Get().(Responder)
	if !ok {
		responder = s.newResponder()
	}
	defer p.idle.Put(responder)
	buffer := replyBuffers.Get().(*[maxStreamMessage]byte)
	defer replyBuffers.Put(buffer)
	responder.Begin()
	return append([]byte(nil), responder.Respond(q, buffer[:0])...)
}
