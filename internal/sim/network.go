package sim

import (
	"bufio"
	"bytes"
	"strings"
	"time"

	"github.com/loko-dns/loko/overlay"
)

// A network carries messages as TCP would: in order, and with no gaps.
type network struct {
	lastLink overlay.Link
	// encoded sends every message through its wire format.
	encoded bool
	wire    bytes.Buffer
	reader  bufio.Reader
}

// An end is one proxy's side of a link. Both sides know it by the same name.
type end struct {
	link  overlay.Link
	proxy *proxy
	peer  *end
	// delay is that of messages from here. They arrive no sooner than busyUntil.
	delay, busyUntil time.Duration
	// Replies to reads arrive no sooner than repliesAt, as large ones would, and hold up nothing.
	repliesAt time.Duration
	// closed ends neither send nor receive.
	closed bool
}

// connect makes a link, and returns the child's end.
func (w *world) connect(child, parent *proxy) *end {
	w.lastLink++
	delay := w.delay(child.index, parent.index)
	up := &end{link: w.lastLink, proxy: child, delay: delay}
	up.peer = &end{link: w.lastLink, proxy: parent, delay: delay, peer: up}
	child.ends[up.link], parent.ends[up.link] = up, up.peer
	return up
}

// arrival returns when the next thing sent from e gets to the other end.
func (w *world) arrival(e *end) time.Duration {
	leaves := max(w.Now, e.proxy.isolatedUntil, e.peer.proxy.isolatedUntil)
	e.busyUntil = max(e.busyUntil, leaves+e.delay+w.upTo(e.delay/4+1))
	return e.busyUntil
}

func (w *world) send(from *end, m message) {
	if w.encoded || strings.HasSuffix(m.String(), "with a whole state") { // only a codec adds its lineage
		m = w.recode(m)
	}
	to := from.peer
	arrival := w.arrival(from)
	if m.Kind() == "pollReply" || m.Kind() == "joined" {
		arrival = max(arrival, from.repliesAt)
	}
	w.At(arrival, func() {
		if !to.closed {
			to.proxy.receive(to, m)
		}
	})
}

func (w *world) recode(m message) message {
	codec := lineageCodec{w.ledger, w.keptHeads}
	if err := m.Encode(&w.wire, codec); err != nil {
		w.fail("encoding %v: %w", m, err)
	}
	w.reader.Reset(&w.wire)
	decoded, err := overlay.DecodeMessage(&w.reader, codec)
	if left := w.reader.Buffered() + w.wire.Len(); err != nil || left > 0 {
		w.fail("decoding %v left %d bytes: %v", m, left, err)
	}
	return decoded
}

// hangUp closes an end. The peer hears of it after all that was sent before.
func (w *world) hangUp(e *end) {
	if !e.closed {
		e.closed = true
		w.At(w.arrival(e), func() { e.peer.proxy.disconnected(e.peer) })
	}
}

// sever loses all that is in flight on a link. Each side finds out by itself,
// within a time.
func (w *world) sever(e *end, within time.Duration) {
	for _, e := range []*end{e, e.peer} {
		e.closed = true
		w.After(w.upTo(within), func() { e.proxy.disconnected(e) })
	}
}
