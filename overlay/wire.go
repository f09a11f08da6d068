package overlay

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"reflect"
	"slices"
)

// Limits on what a message may claim to hold.
const (
	maxDepth    = 255
	maxHoldings = 1 << 24
	maxReason   = 1024
	maxRegion   = 255
	maxWord     = 256
)

// kinds gives each body its number on the wire. New kinds go at the end.
var kinds = []func() body{
	blank[attach], blank[heartbeat], blank[release], blank[confirm], blank[subscribe],
	blank[unsubscribe], blank[backup], blank[hostLost], blank[renewal], blank[reset],
	blank[void], blank[push], blank[subscribed], blank[backedUp], blank[poll],
	blank[pollReply], blank[submit], blank[outcome], blank[offer], blank[offerReply],
	blank[handover], blank[claim], blank[wanted], blank[found], blank[join],
	blank[joined], blank[regions], blank[trail], blank[bunch], blank[appeal],
	blank[ruling], blank[resync], blank[forked], blank[recheck], blank[probation],
	blank[extraPoll], blank[pollDeclined], blank[excerptRequest], blank[excerptReply],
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
	c.out = c.out[:0]
	if err == nil && d.whole {
		err = codec.WriteState(w, d.state)
	}
	if lineages, ok := codec.(LineageCodec[S, U]); ok && err == nil && d.whole {
		return lineages.WriteLineage(w, d.state, d.from.Number, slices.Concat(d.unsaved, d.lineage))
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
	c.uint(&kind)
	if c.err != nil {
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
	if lineages, ok := codec.(LineageCodec[S, U]); ok && c.err == nil && d.whole {
		d.lineage, c.err = lineages.ReadLineage(c.in, d.state)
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
