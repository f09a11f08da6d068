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
	"github.com/loko-dns/loko/overlay"
)

const smallMessage = 64 << 10

// MinSilence is the least that a peer should be waited for. It keeps a short
// lease from ending links on a busy machine.
const MinSilence = 2 * time.Second

// The protocols of a link. The second adds transactions, regions and max-missed,
// and the third lineage.
const (
	Protocol       transport.Protocol = "loko-tree/3"
	SecondProtocol transport.Protocol = "loko-tree/2"
	FirstProtocol  transport.Protocol = "loko-tree/1"
)

var revisions = map[transport.Protocol]int{FirstProtocol: 1, SecondProtocol: 2, Protocol: 3}

// A Link is a connection to the parent or to a child.
type Link struct {
	name   overlay.Link
	peer   keyspace.ID
	stream *transport.Link[message]
	life   context.Context // its cause is why the link ended
	end    context.CancelCauseFunc
}

// Attach makes the proxy at the far end of conn the parent. Any earlier parent
// is left in good order. The link ends if it is silent for the given time.
func (e *Engine) Attach(conn *transport.Conn, peer keyspace.ID, silence time.Duration) *Link {
	return e.connect(conn, peer, silence, (*node).Attach)
}

// Adopt takes the proxy at the far end of conn as a child.
func (e *Engine) Adopt(conn *transport.Conn, peer keyspace.ID, silence time.Duration) *Link {
	return e.connect(conn, peer, silence, func(n *node, link overlay.Link) {
		n.Adopt(link)
		n.Identify(link, overlay.ID(peer))
	})
}

// Detach leaves the parent, whose link ends once it need not wait for our lease.
func (e *Engine) Detach() { e.post(func() { e.node.Detach() }) }

func (e *Engine) connect(
	conn *transport.Conn, peer keyspace.ID, silence time.Duration, join func(*node, overlay.Link),
) *Link {
	l := &Link{peer: peer}
	l.life, l.end = context.WithCancelCause(context.Background())
	var wire overlay.Codec[*keyspace.State, update] = codec{e}
	if conn.Protocol() == Protocol {
		wire = lineageCodec{codec{e}}
	}
	l.stream = transport.NewLink(conn, transport.LinkOptions[message]{
		Encode:  func(w io.Writer, m message) error { return m.Encode(w, wire) },
		Decode:  func(r *bufio.Reader) (message, error) { return overlay.DecodeMessage(r, wire) },
		Weigh:   func(m message) int { return int(m.Size(e.objects)) },
		Silence: silence,
	})
	if e.call(func() {
		l.name = overlay.Link(e.name())
		e.links[l.name] = l
		e.waits.connected(l)
		join(e.node, l.name)
		e.node.ExtendTo(l.name, revisions[conn.Protocol()])
	}) {
		go e.receive(l)
	} else {
		l.Close()
	}
	return l
}

func (e *Engine) receive(l *Link) {
	for {
		m, err := l.stream.Receive()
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
		if deliver := func() { e.node.Receive(l.name, m) }; m.Size(e.objects) > smallMessage {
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
func (l *Link) Close() {
	l.end(net.ErrClosed)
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
