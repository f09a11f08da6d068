package listen

import (
	"bytes"
	"net/netip"
	"sync/atomic"
)

const (
	// maxParkedBytes bounds the memory of a server's parked queries: about
	// 50,000 of the usual size.
	maxParkedBytes = 16 << 20
	// parkedOverhead is charged for each parked query on top of its packet.
	parkedOverhead = 256
)

// A Responder answers the queries of one UDP worker or one connection.
// Its methods are never called concurrently, so it may keep scratch space.
// They must not block.
type Responder interface {
	// Begin is called after a batch of queries has been received and before
	// any of them is answered. Except on UDP a batch is one message.
	Begin()
	// Respond appends the reply to out, which is empty with room for 4,096
	// bytes on UDP and 65,535 otherwise. It returns nothing if it dropped or
	// parked the query.
	Respond(q *Query, out []byte) []byte
}

// A Query is one received message. It and its Packet are valid only during
// the call to Respond.
type Query struct {
	Packet    []byte
	From      netip.AddrPort // the client, even behind a balancer; IPv4 is never mapped into IPv6
	Stream    bool           // it came over a connection, which vouches for From
	Transport Transport      // empty for UDP and TCP
	Series    bool           // the reply may be several messages: not on UDP or HTTPS
	// WeakTLS marks DNS over TLS that may not carry a zone: it is older than
	// TLS 1.3, or has not agreed on the ALPN name "dot" (RFC 9103 §7.1 and §7.2).
	WeakTLS bool

	lot     *parkingLot
	origin  origin
	replied func(message []byte) // nil unless there is a Tap
	private *bool                // nil on UDP, TCP and TLS
}

// MarkPrivate says that the reply depends on From, so that no shared HTTP cache may keep it.
func (q *Query) MarkPrivate() {
	if q.private != nil {
		*q.private = true
	}
}

// An origin is the socket or connection on which a query arrived.
type origin interface {
	// hold returns the way back to the sender of the query being answered.
	hold() returnPath
}

// A returnPath carries one late reply, or none if the reply is empty.
type returnPath interface {
	deliver(reply []byte)
}

// A seriesPath can also carry messages ahead of the last.
type seriesPath interface {
	send(message []byte) error
}

// Park copies the query so that it can be answered after Respond has returned.
// Call it at most once. It returns nil when too many queries are parked.
func (q *Query) Park() *Parked {
	cost := int64(len(q.Packet) + parkedOverhead)
	if !q.lot.enter(cost) {
		return nil
	}
	p := &Parked{Query: *q, cost: cost, path: q.origin.hold()}
	p.Packet, p.origin = bytes.Clone(q.Packet), nil
	return p
}

// Parked is a query that waits for its reply without delaying any other.
type Parked struct {
	Query // which cannot be parked again

	cost int64
	path returnPath
}

// Send writes a message of a Series, whose last is left to Reply. It waits for
// the client to take it, and does not keep it.
func (p *Parked) Send(message []byte) error {
	p.report(message)
	return p.path.(seriesPath).send(message)
}

// Reply sends the reply, or drops the query if reply is empty. It must be
// called exactly once, from any goroutine, and is harmless after Close. It
// does not wait for the client and does not keep reply.
func (p *Parked) Reply(reply []byte) {
	p.report(reply)
	p.lot.leave(p.cost)
	p.path.deliver(reply)
}

// A parkingLot accounts for the memory of parked queries.
type parkingLot struct{ used atomic.Int64 }

func (l *parkingLot) enter(cost int64) bool {
	if l.used.Add(cost) > maxParkedBytes {
		l.leave(cost)
		return false
	}
	return true
}

func (l *parkingLot) leave(cost int64) { l.used.Add(-cost) }
