//go:build !linux || portable

package listen

import (
	"errors"
	"net"
	"net/netip"
	"slices"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// maxControl is room for the control message that names a query's destination.
const maxControl = 128

// A udpSocket is shared by all the workers of an address.
type udpSocket struct{ conn *net.UDPConn }

func bindUDP(network string, addr *net.UDPAddr, workers int) ([]*udpSocket, error) {
	conn, err := net.ListenUDP(network, addr)
	if err != nil {
		return nil, err
	}
	// The server can do without each of these options. Windows lacks the last
	// two, so there the routing table picks the source of a wildcard's replies.
	_ = conn.SetReadBuffer(socketBuffer)
	_ = conn.SetWriteBuffer(socketBuffer)
	if addr.IP == nil || addr.IP.IsUnspecified() {
		if network == "udp4" || ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagDst, true) != nil {
			_ = ipv4.NewPacketConn(conn).SetControlMessage(ipv4.FlagDst, true)
		}
	}
	return slices.Repeat([]*udpSocket{{conn}}, workers), nil
}

func (u *udpSocket) close() error { return u.conn.Close() }

func (u *udpSocket) serve(s *Server) {
	responder, path := s.newResponder(), &datagramPath{conn: u.conn}
	query := &Query{lot: &s.lot, origin: path}
	in, out, control := make([]byte, maxUDPRequest+1), make([]byte, 0, maxDatagram), make([]byte, maxControl)
	for {
		n, controlLen, _, from, err := u.conn.ReadMsgUDPAddrPort(in, control)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		// Other errors concern one datagram, such as an oversized one on Windows.
		if err != nil || n > maxUDPRequest {
			continue
		}
		path.peer, path.source = from, replySource(control[:controlLen])
		query.Packet, query.From = in[:n:n], unmap(from)
		if !s.balancers.unwrap(query) {
			continue
		}
		responder.Begin()
		path.deliver(responder.Respond(query, out))
	}
}

// replySource turns a query's control message into the one that sends a reply
// from the address that was asked (RFC 2181 §4.1).
func replySource(control []byte) []byte {
	if len(control) == 0 {
		return nil
	}
	var v4 ipv4.ControlMessage
	var v6 ipv6.ControlMessage
	switch {
	case v4.Parse(control) == nil && v4.Dst != nil:
		return (&ipv4.ControlMessage{Src: v4.Dst}).Marshal()
	case v6.Parse(control) != nil || v6.Dst == nil:
		return nil
	case v6.Dst.To4() != nil:
		return (&ipv4.ControlMessage{Src: v6.Dst}).Marshal()
	default:
		return (&ipv6.ControlMessage{Src: v6.Dst}).Marshal()
	}
}

// A datagramPath is the way back for a UDP query.
type datagramPath struct {
	conn   *net.UDPConn
	peer   netip.AddrPort
	source []byte
}

func (p *datagramPath) hold() returnPath { return new(*p) }

func (p *datagramPath) deliver(reply []byte) {
	if len(reply) > 0 {
		// A client whose reply is lost asks again.
		_, _, _ = p.conn.WriteMsgUDPAddrPort(reply, p.source, p.peer)
	}
}

// An Outbox sends the replies to parked queries. Here it has no batches to make.
type Outbox struct{}

// Reply is [Parked.Reply].
func (*Outbox) Reply(p *Parked, reply []byte) { p.Reply(reply) }

// Flush has nothing to do.
func (*Outbox) Flush() {}
