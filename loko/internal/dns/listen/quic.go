package listen

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
	"github.com/quic-go/quic-go"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
)

// Error codes, from RFC 9250 §4.3.
const (
	doqNoError       = 0
	doqInternalError = 1
	doqProtocolError = 2
)

const (
	// maxUnproven is how many connections an address may have before a newcomer
	// must first show, by a round trip, that its own address is true.
	maxUnproven = maxStreams / 4
	// maxQUIC bounds them together with the handshakes in progress.
	maxQUIC = 2 * maxStreams
)

type closerFunc func() error

func (f closerFunc) Close() error { return f() }

func (s *Server) bindQUIC(addr *net.UDPAddr, config *tls.Config) (encrypted, error) {
	socket, err := net.ListenUDP("udp"+family(addr.IP), addr)
	if err != nil {
		return encrypted{}, err
	}
	var live atomic.Int32
	transport := &quic.Transport{
		Conn:                socket,
		VerifySourceAddress: func(net.Addr) bool { return live.Load() >= maxUnproven },
		ConnContext: func(ctx context.Context, client *quic.ClientInfo) (context.Context, error) {
			if err := s.balancers.checkQUIC(addrOf(client.RemoteAddr)); err != nil {
				return nil, err
			}
			if live.Add(1) > maxQUIC {
				live.Add(-1)
				return nil, errors.New("too many connections")
			}
			context.AfterFunc(ctx, func() { live.Add(-1) })
			return ctx, nil
		},
	}
	stop := closerFunc(func() error { return errors.Join(transport.Close(), socket.Close()) })
	config.NextProtos = []string{"doq"}
	l, err := transport.Listen(config, &quic.Config{
		MaxIdleTimeout: idleTimeout, KeepAlivePeriod: idleTimeout / 2,
		MaxIncomingStreams: maxRequests, MaxIncomingUniStreams: -1,
		InitialStreamReceiveWindow: 2 * maxRequest, MaxStreamReceiveWindow: 2 * maxRequest,
		InitialConnectionReceiveWindow: 64 << 10, MaxConnectionReceiveWindow: 64 << 10,
	})
	if err != nil {
		return encrypted{}, errors.Join(err, stop())
	}
	return encrypted{QUIC, addrOf(socket.LocalAddr()), func() {
		for {
			conn, err := l.Accept(context.Background())
			if err != nil { // only once it is closed
				return
			}
			s.running.Go(func() { s.serveQUIC(conn) })
		}
	}, stop}, nil
}

func (s *Server) serveQUIC(conn *quic.Conn) {
	hangUp := closerFunc(func() error { return conn.CloseWithError(doqNoError, "") })
	slot := s.quicConns.Add(hangUp)
	defer slot.Release()
	// QUIC's own idle timeout would also end a transfer whose reader pauses, so it is kept from passing.
	idle := time.AfterFunc(idleTimeout, func() { hangUp.Close() })
	defer idle.Stop()
	session := &session{slot: slot, closeAt: func(t time.Time) {
		if t.IsZero() {
			idle.Stop()
		} else {
			idle.Reset(time.Until(t))
		}
	}}
	for {
		stream, err := conn.AcceptStream(context.Background())
		if err != nil {
			return
		}
		s.running.Go(func() { s.serveQUICStream(conn, stream, session) })
	}
}

// serveQUICStream answers the one query that a stream carries (RFC 9250 §4.2).
func (s *Server) serveQUICStream(conn *quic.Conn, stream *quic.Stream, session *session) {
	_ = stream.SetReadDeadline(time.Now().Add(idleTimeout)) // it cannot fail
	framed, err := io.ReadAll(io.LimitReader(stream, lengthSize+maxRequest+1))
	if err != nil || len(framed) > lengthSize+maxRequest {
		stream.CancelRead(doqProtocolError)
		stream.CancelWrite(doqProtocolError)
		return
	}
	if fault := protocolFault(framed); fault != "" {
		_ = conn.CloseWithError(doqProtocolError, fault)
		return
	}
	session.owe()
	defer session.answered()
	messages := 0
	write := func(message []byte) error {
		if err == nil {
			messages++
			session.slot.Touch()
			err = writePaced(stream, append(binary.BigEndian.AppendUint16(nil, uint16(len(message))), message...))
		}
		return err
	}
	reply := s.answer(&request{write: write}, QUIC, framed[lengthSize:], addrOf(conn.RemoteAddr()))
	if len(reply) == 0 || write(reply) != nil {
		stream.CancelWrite(doqInternalError)
		return
	}
	stream.Close()
	if messages > 1 { // Closing the connection would take with it what the client has yet to read.
		select {
		case <-time.After(stallTimeout):
		case <-conn.Context().Done():
		}
	}
}

// protocolFault says why a stream's bytes must end the connection (RFC 9250 §4.3.3).
func protocolFault(framed []byte) string {
	var q wire.Query
	if len(framed) < lengthSize || int(binary.BigEndian.Uint16(framed)) != len(framed)-lengthSize ||
		!q.Parse(framed[lengthSize:]) {
		return "a stream must hold exactly one query"
	}
	if binary.BigEndian.Uint16(framed[lengthSize:]) != 0 {
		return "the message ID must be 0"
	}
	if _, ok := q.Option(dns.EDNS0TCPKEEPALIVE); ok {
		return "edns-tcp-keepalive is not allowed"
	}
	return ""
}
