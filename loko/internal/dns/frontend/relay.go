package frontend

import (
	"errors"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/loko/internal/dns/listen"
	"github.com/loko-dns/loko/loko/internal/dns/relay"
)

// RelayThrough has messages that are for a signer passed on. Call it before the first query.
func (f *Frontend) RelayThrough(r *relay.Relay) { f.relay = r }

// forSigner returns the query, which this proxy cannot answer, if a signer might.
func (x *exchange) forSigner(q *listen.Query) (m relay.Message, ok bool) {
	m.Opcode = x.query.Opcode()
	m.Relayed = httpapi.Relayed{From: q.From, UDP: !q.Stream, Series: q.Series, Wire: q.Packet}
	if x.signer != nil && m.Opcode != dns.OpcodeNotify {
		m.Key = httpapi.RelayKeyOf(x.signer.KeyName())
	}
	switch {
	case x.query.Name == nil, x.query.TSIG && x.signer == nil: // it is malformed
		return m, false
	case m.Opcode == dns.OpcodeUpdate, m.Opcode == dns.OpcodeNotify:
		return m, x.query.Rcode == dns.RcodeNotImplemented
	case q.WeakTLS && x.query.IsTransfer():
		return m, false
	}
	return m, x.query.Rcode == dns.RcodeSuccess && x.signer != nil && x.signer.Error == dns.RcodeBadKey
}

// relay parks q for a signer and returns true, or else leaves the response its error.
func (r *responder) relay(q *listen.Query) (parked bool) {
	f, protocol := r.frontend, r.protocol
	m, ok := r.forSigner(q)
	if !ok || f.relay == nil {
		return false
	}
	q.MarkPrivate()
	ticket, err := f.relay.Admit(m)
	if err != nil {
		r.explainRelay(err)
		return false
	}
	client := q.Park()
	if client == nil {
		ticket.Cancel()
		r.explainRelay(relay.ErrLimited)
		return false
	}
	go func() {
		x := new(exchange)
		x.attach(f, protocol)
		client.Reply(x.runRelay(ticket, client))
	}()
	return true
}

func (x *exchange) runRelay(ticket *relay.Ticket, client *listen.Parked) (last []byte) {
	last, err := ticket.Run(client.Packet, client.Send)
	if err == nil {
		x.tally.add(countRelayed)
		x.tally.add(rcodeCounter(int(last[3] & 0xf)))
		return last
	}
	x.start(&client.Query, nil) // it parsed before it was parked
	x.verify(&client.Query)
	x.explainRelay(err)
	return x.finish()
}

// explainRelay replaces the response's error, unless no signer wants the message.
func (x *exchange) explainRelay(err error) {
	if errors.Is(err, relay.ErrUnwanted) {
		return
	}
	x.signer = nil // or it would call the key bad
	switch {
	case errors.Is(err, relay.ErrUnsigned):
		x.failWith(dns.RcodeRefused, dns.ExtendedErrorCodeProhibited, err.Error())
	case errors.Is(err, relay.ErrLimited):
		x.tally.add(countRelayLimited)
		x.failWith(dns.RcodeServerFailure, dns.ExtendedErrorCodeOther, err.Error())
		x.response.Truncated = !x.received.Stream // connections have an allowance of their own
	case errors.Is(err, edit.ErrNoSigner) && x.query.Opcode() == dns.OpcodeNotify:
		x.failWith(dns.RcodeNotAuth, dns.ExtendedErrorCodeNotAuthoritative, "no signer follows this zone")
	case errors.Is(err, edit.ErrNoSigner):
		x.failWith(dns.RcodeServerFailure, dns.ExtendedErrorCodeNotReady, "no signer relays for this zone and key")
	default:
		x.protocol.Logger.Debug("a relayed message got no reply", "client", x.received.From, "error", err)
		x.failWith(dns.RcodeServerFailure, dns.ExtendedErrorCodeNetworkError, "the signer did not reply")
	}
}
