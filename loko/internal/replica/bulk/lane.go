// Package bulk carries large changes and states between two proxies, beside the
// messages of their link and without holding them up.
//
// The sender offers something by name. The receiver says how much of it it has, from
// an earlier link perhaps, and the rest follows in chunks. No more are in flight than
// the path takes without a queue building. The receiver then carries out the sender's
// request, and reports its progress until it is done.
package bulk

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

// Config describes one end of a lane.
type Config struct {
	Peer keyspace.ID
	// Send passes a frame to the peer's [Lane.Receive], in order. It must not wait.
	Send func(frame []byte)
	// Fail is told that the peer has sent something invalid. It should end the link.
	Fail     func(error)
	Receiver Receiver
	Partials *Partials
}

// A Lane runs transfers in both directions over one link. It is safe for concurrent use.
type Lane struct {
	out   *sender
	in    *receiver
	heard atomic.Pointer[time.Time] // when the last frame came
}

// NewLane returns a lane that lasts as long as link does.
func NewLane(link context.Context, c Config) *Lane {
	return &Lane{out: newSender(link, c), in: newReceiver(link, c)}
}

// Send transfers a parcel, and returns once the receiver has carried out its request.
// It reports how far it has come, and sets no time limit: see [Lane.Moving].
func (l *Lane) Send(ctx context.Context, p Parcel, report func(Progress)) error {
	return l.out.send(ctx, p, report)
}

// Moving reports whether some transfer has made progress within a time.
func (l *Lane) Moving(within time.Duration) bool {
	heard := l.heard.Load()
	return heard != nil && time.Since(*heard) <= within
}

// Receive takes the peer's next frame, and keeps it. It does not wait.
func (l *Lane) Receive(frame []byte) error {
	l.heard.Store(new(time.Now()))
	h, body, err := parseFixed[header](frame)
	if err != nil {
		return err
	}
	switch h.Kind {
	case kindOffer:
		return l.in.onOffer(h.Transfer, body)
	case kindChunk:
		return l.in.onChunk(h.Transfer, body)
	case kindEnd:
		return l.in.onEnd(h.Transfer)
	case kindCancel:
		l.in.end(h.Transfer)
		return nil
	case kindAck:
		return l.out.window.acknowledge()
	case kindAccept, kindReport, kindDone:
		return l.out.onAnswer(h, body)
	}
	return fmt.Errorf("%w: its kind is %d", errFrame, h.Kind)
}
