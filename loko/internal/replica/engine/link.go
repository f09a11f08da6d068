package engine

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/loko/internal/replica/staging"
	"github.com/loko-dns/loko/overlay"
)

// maxLateReplies bounds the large replies that other messages are overtaking on one link.
const maxLateReplies = 64

// MinSilence is the least that a peer should be waited for. It keeps a short
// lease from ending links on a busy machine.
const MinSilence = 2 * time.Second

// The protocols of a link. The second adds transactions, regions and max-missed,
// the third lineage, the fourth staging, and the fifth paced polls and excerpts.
const (
	Protocol       transport.Protocol = "loko-tree/5"
	FourthProtocol transport.Protocol = "loko-tree/4"
	ThirdProtocol  transport.Protocol = "loko-tree/3"
	SecondProtocol transport.Protocol = "loko-tree/2"
	FirstProtocol  transport.Protocol = "loko-tree/1"
)

var revisions = map[transport.Protocol]int{
	FirstProtocol: 1, SecondProtocol: 2, ThirdProtocol: 3, FourthProtocol: 4, Protocol: 5,
}

// A Link is a connection to the parent or to a child.
type Link struct {
	name    overlay.Link
	peer    keyspace.ID
	stream  *transport.Link[packet]
	staging *staging.Peer // nil if the peer is of an earlier release
	// lateReplies has room only on a link to a child that stages.
	lateReplies chan struct{}
	life        context.Context // its cause is why the link ended
	end         context.CancelCauseFunc
}

// A packet is a message on a link.
type packet struct {
	message
	// sentAhead says that the peer has all that is large in it.
	sentAhead bool
}

// Attach makes the proxy at the far end of conn the parent. Any earlier parent
// is left in good order. The link ends if it is silent for the given time.
func (e *Engine) Attach(conn *transport.Conn, peer keyspace.ID, silence time.Duration) *Link {
	return e.connect(e.newLink(conn, peer, silence, false), conn.Protocol(), func(name overlay.Link) {
		e.parent = name
		e.node.Attach(name)
	})
}

// Adopt takes the proxy at the far end of conn as a child.
func (e *Engine) Adopt(conn *transport.Conn, peer keyspace.ID, silence time.Duration) *Link {
	return e.connect(e.newLink(conn, peer, silence, true), conn.Protocol(), func(name overlay.Link) {
		e.node.Adopt(name)
		e.node.Identify(name, overlay.ID(peer))
	})
}

// Detach leaves the parent, whose link ends once it need not wait for our lease.
func (e *Engine) Detach() { e.post(func() { e.node.Detach() }) }

func (e *Engine) newLink(conn *transport.Conn, peer keyspace.ID, silence time.Duration, isChild bool) *Link {
	l := &Link{peer: peer}
	l.life, l.end = context.WithCancelCause(context.Background())
	wire := func(sentAhead bool) overlay.Codec[*keyspace.State, update] {
		switch conn.Protocol() {
		case Protocol, FourthProtocol:
			return stagingCodec{lineageCodec{codec{e}}, l.staging, sentAhead}
		case ThirdProtocol:
			return lineageCodec{codec{e}}
		}
		return codec{e}
	}
	options := transport.LinkOptions[packet]{
		Encode: func(w io.Writer, p packet) error { return p.Encode(w, wire(p.sentAhead)) },
		Decode: func(r *bufio.Reader) (p packet, err error) {
			p.message, err = overlay.DecodeMessage(r, wire(false))
			return p, err
		},
		Weigh:   func(p packet) int { return int(p.Size(e.objects)) },
		Silence: silence,
	}
	if revisions[conn.Protocol()] >= revisions[FourthProtocol] {
		l.staging = e.staging.NewPeer(l.life, staging.Link{
			Peer: peer, IsChild: isChild, Send: func(frame []byte) { l.stream.SendSide(frame) }, Fail: l.fail,
		})
		options.Side = l.staging.Receive
	}
	if l.staging != nil && isChild {
		l.lateReplies = make(chan struct{}, maxLateReplies)
	}
	l.stream = transport.NewLink(conn, options)
	return l
}

func (e *Engine) connect(l *Link, protocol transport.Protocol, join func(overlay.Link)) *Link {
	if e.call(func() {
		l.name = overlay.Link(e.name())
		e.links[l.name] = l
		e.waits.connected(l)
		join(l.name)
		e.node.ExtendTo(l.name, revisions[protocol])
	}) {
		go e.receive(l)
	} else {
		l.Close()
	}
	return l
}

// send queues a message. Later ones overtake a large reply to a read.
func (l *Link) send(m message, size int64) {
	if size >= staging.Large && (m.Kind() == "pollReply" || m.Kind() == "joined") {
		select {
		case l.lateReplies <- struct{}{}:
			go l.replyLate(m)
			return
		default:
		}
	}
	l.stream.Send(packet{message: m})
}

func (l *Link) replyLate(m message) {
	defer func() { <-l.lateReplies }()
	if err := sendAhead(l.staging, m); err != nil {
		l.fail(err)
		return
	}
	l.stream.Send(packet{message: m, sentAhead: true})
}

func (e *Engine) receive(l *Link) {
	for {
		p, err := l.stream.Receive()
		if err != nil {
			e.post(func() {
				delete(e.links, l.name)
				e.waits.disconnected(l)
				e.node.Disconnect(l.name)
			})
			l.end(err)
			return
		}
		// A large message is dealt with before the next is read, so that the queue
		// is bounded in bytes as well.
		if deliver := func() { e.node.Receive(l.name, p.message) }; p.Size(e.objects) >= staging.Large {
			e.call(deliver)
		} else {
			e.post(deliver)
		}
	}
}

// hangUp ends a link that the node has dropped, with a fault or without.
func (l *Link) hangUp(fault error) {
	if fault != nil {
		l.end(fault)
	}
	l.stream.Shutdown()
}

// Close ends the link at once.
func (l *Link) Close() { l.fail(net.ErrClosed) }

func (l *Link) fail(cause error) {
	l.end(cause)
	l.stream.Close()
}

// Done is closed when the link has ended.
func (l *Link) Done() <-chan struct{} { return l.life.Done() }

// Err returns why the link ended, or nil if either side simply hung up.
func (l *Link) Err() error {
	if err := context.Cause(l.life); !errors.Is(err, io.EOF) && !errors.Is(err, net.ErrClosed) {
		return err
	}
	return nil
}

// Disown ends every link with a proxy.
func (e *Engine) Disown(peer keyspace.ID) {
	e.post(func() {
		for _, l := range e.links {
			if l.peer == peer {
				l.Close()
			}
		}
	})
}
