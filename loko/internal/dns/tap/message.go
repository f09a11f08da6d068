package tap

import (
	"net/netip"
	"time"

	dnstap "github.com/dnstap/golang-dnstap"
	"google.golang.org/protobuf/proto"

	"github.com/loko-dns/loko/loko/internal/dns/listen"
)

// protocolDoQ is in the dnstap schema, but newer than the library's copy of it.
const protocolDoQ dnstap.SocketProtocol = 7

// An event is a query or, if it has a time of answer, one message of a response.
type event struct {
	client          netip.AddrPort
	protocol        dnstap.SocketProtocol
	asked, answered time.Time
	message         []byte
}

func protocolOf(q *listen.Query, t listen.Transport) dnstap.SocketProtocol {
	switch {
	case t == listen.TLS:
		return dnstap.SocketProtocol_DOT
	case t == listen.HTTPS:
		return dnstap.SocketProtocol_DOH
	case t == listen.QUIC:
		return protocolDoQ
	case q.Stream:
		return dnstap.SocketProtocol_TCP
	}
	return dnstap.SocketProtocol_UDP
}

func (e *event) appendFrame(buf, identity, version []byte) ([]byte, error) {
	m := &dnstap.Message{
		SocketFamily: dnstap.SocketFamily_INET6.Enum(), SocketProtocol: &e.protocol,
		QueryAddress: e.client.Addr().AsSlice(), QueryPort: new(uint32(e.client.Port())),
	}
	if e.client.Addr().Is4() {
		*m.SocketFamily = dnstap.SocketFamily_INET
	}
	m.QueryTimeSec, m.QueryTimeNsec = split(e.asked)
	if e.answered.IsZero() {
		m.Type, m.QueryMessage = dnstap.Message_AUTH_QUERY.Enum(), e.message
	} else {
		m.Type, m.ResponseMessage = dnstap.Message_AUTH_RESPONSE.Enum(), e.message
		m.ResponseTimeSec, m.ResponseTimeNsec = split(e.answered)
	}
	return proto.MarshalOptions{}.MarshalAppend(buf, &dnstap.Dnstap{
		Type:     dnstap.Dnstap_MESSAGE.Enum(),
		Identity: identity,
		Version:  version,
		Message:  m,
	})
}

func split(t time.Time) (*uint64, *uint32) { return new(uint64(t.Unix())), new(uint32(t.Nanosecond())) }
