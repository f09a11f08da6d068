package overlay

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"reflect"
)

// Limits on what a message may claim to hold.
const (
	maxDepth    = 255
	maxHoldings = 1 << 24
	maxReason   = 1024
	maxRegion   = 255
)

// kinds gives each body its number on the wire. New kinds go at the end.
var kinds = []func() body{
	blank[attach], blank[heartbeat], blank[release], blank[confirm], blank[subscribe],
	blank[unsubscribe], blank[backup], blank[hostLost], blank[renewal], blank[reset],
	blank[void], blank[push], blank[subscribed], blank[backedUp], blank[poll],
	blank[pollReply], blank[submit], blank[outcome], blank[offer], blank[offerReply],
	blank[handover], blank[claim], blank[wanted], blank[found], blank[join],
	blank[joined], blank[regions], blank[trail], blank[bunch],
}

func blank[T any, P interface {
	*T
	body
}]() body {
	return P(new(T))
}

var kindOf = func() map[reflect.Type]uint64 {
	numbers := map[reflect.Type]uint64{}
	for i, blank := range kinds {
		numbers[reflect.TypeOf(blank())] = uint64(i)
	}
	return numbers
}()

// Encode writes the message. States and updates are streamed through codec.
func (m Message[S, U]) Encode(w io.Writer, codec Codec[S, U]) error {
	c := &coder{out: make([]byte, 0, 160)}
	kind := kindOf[reflect.TypeOf(m.body)]
	c.uint(&kind)
	m.code(c)
	err := m.delta.encode(c, w, codec)
	for i := 0; err == nil && i < len(m.parts); i++ {
		c.id(&m.parts[i].object)
		err = m.parts[i].encode(c, w, codec)
	}
	return err
}

// encode writes what c holds, and then the delta.
func (d delta[S, U]) encode(c *coder, w io.Writer, codec Codec[S, U]) error {
	d.code(c)
	_, err := w.Write(c.out)
	if c.out = c.out[:0]; err == nil && d.whole {
		return codec.WriteState(w, d.state)
	}
	for i := 0; err == nil && i < len(d.updates); i++ {
		err = codec.WriteUpdate(w, d.updates[i])
	}
	return err
}

// DecodeMessage reads a message that [Message.Encode] wrote.
func DecodeMessage[S, U any](r *bufio.Reader, codec Codec[S, U]) (Message[S, U], error) {
	var m Message[S, U]
	var kind uint64
	c := &coder{in: r}
	if c.uint(&kind); c.err != nil {
		return m, c.err
	}
	if kind >= uint64(len(kinds)) {
		return m, fmt.Errorf("unknown kind of message %d", kind)
	}
	m.body = kinds[kind]()
	m.code(c)
	m.delta.decode(c, m.object, codec)
	for i := range m.parts {
		p := &m.parts[i]
		c.id(&p.object)
		p.decode(c, p.object, codec)
	}
	if errors.Is(c.err, io.EOF) {
		c.err = io.ErrUnexpectedEOF
	}
	if c.err != nil {
		return Message[S, U]{}, fmt.Errorf("malformed message: %w", c.err)
	}
	return m, nil
}

func (d *delta[S, U]) decode(c *coder, object ID, codec Codec[S, U]) {
	updates := d.code(c)
	if updates > maxLogSteps || updates > 0 && d.whole {
		c.fail(errors.New("too many updates"))
	}
	if c.err == nil && d.whole {
		d.state, c.err = codec.ReadState(c.in, object)
	}
	for ; c.err == nil && updates > 0; updates-- {
		var u U
		u, c.err = codec.ReadUpdate(c.in, object)
		d.updates = append(d.updates, u)
	}
}

func (m *Message[S, U]) code(c *coder) {
	c.stamp(&m.stamp)
	c.id(&m.object)
	m.body.code(c)
	switch m.body.(type) {
	case *join, *joined:
		codeList(c, &m.parts, MaxParts, func(*part[S, U]) {}) // they follow the delta
	}
}

// code returns how many updates follow.
func (d *delta[S, U]) code(c *coder) uint64 {
	updates := uint64(len(d.updates))
	c.bool(&d.whole)
	c.version(&d.from)
	c.uint(&updates)
	return updates
}

func (*release) code(*coder)     {}
func (*unsubscribe) code(*coder) {}
func (*hostLost) code(*coder)    {}
func (*found) code(*coder)       {}
func (*reset) code(*coder)       {}
func (*handover) code(*coder)    {}

func (m *subscribe) code(c *coder)  { c.version(&m.have) }
func (m *subscribed) code(c *coder) { c.bool(&m.granted) }
func (m *wanted) code(c *coder)     { c.version(&m.have) }
func (m *claim) code(c *coder)      { (*attach)(m).code(c) }
func (m *backup) code(c *coder)     { c.bool(&m.first) }
func (m *void) code(c *coder)       { c.uint(&m.receipt) }
func (m *offer) code(c *coder)      { c.uint(&m.tag) }

func (m *attach) code(c *coder) {
	codeList(c, &m.holdings, maxHoldings, func(h *holding) {
		c.id(&h.object)
		c.version(&h.version)
	})
}

func (m *heartbeat) code(c *coder) { c.durations(&m.sent, &m.echo) }

func (m *renewal) code(c *coder) {
	c.bool(&m.caughtUp)
	c.durations(&m.beat, &m.duration, &m.length, &m.at)
	codeList(c, &m.path, maxDepth, c.id)
	c.bool(&m.connected)
	c.bool(&m.leaving)
}

func (m *confirm) code(c *coder) {
	c.uint(&m.receipt)
	c.bool(&m.late)
}

func (m *push) code(c *coder) {
	c.bool(&m.everywhere)
	c.uint(&m.receipt)
}

func (m *backedUp) code(c *coder) {
	c.version(&m.version)
	c.bool(&m.saved)
}

func (m *poll) code(c *coder) {
	c.uint(&m.tag)
	c.bool(&m.host)
	c.stamp(&m.after)
	c.durations(&m.maxAge)
	c.uint(&m.floor)
	c.version(&m.have)
	c.uint(&m.reads)
}

func (m *pollReply) code(c *coder) {
	c.uint(&m.tag)
	c.durations(&m.age)
	c.bool(&m.fromHost)
	c.stamp(&m.stamp)
	c.stamp(&m.written)
}

func (m *submit) code(c *coder) {
	c.uint(&m.tag)
	c.durations(&m.timeout)
}

func (m *outcome) code(c *coder) {
	c.uint(&m.tag)
	c.error(&m.err)
	c.id(&m.host)
}

func (m *offerReply) code(c *coder) {
	c.uint(&m.tag)
	c.bool(&m.accepted)
	c.version(&m.have)
}

func (m *joined) code(c *coder) { c.uint(&m.tag) }

func (m *join) code(c *coder) {
	c.uint(&m.tag)
	if p := c.bounded(uint64(m.purpose), uint64(settling)); c.in != nil {
		m.purpose = purpose(p)
	}
	c.durations(&m.timeout)
}

func (m *regions) code(c *coder) {
	c.region(&m.own)
	codeList(c, &m.within, maxRegions, c.region)
}

func (m *trail) code(c *coder) {
	c.uint(&m.tag)
	c.version(&m.have)
}

func (m *bunch) code(c *coder) {
	c.uint(&m.tag)
	c.uint(&m.receipt)
	c.bool(&m.more)
}
