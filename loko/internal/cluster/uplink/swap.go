package uplink

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/plan/shape"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster"
)

// An offerReply answers a [shape.Offer], which travels as the request of a probe.
// A release that makes no swaps ignores that and sends its report, which reads as a refusal.
type offerReply struct{ Agreed bool }

// call makes an offer, and tells the machine how it was taken.
func (u *uplink) call(ctx context.Context, c shape.Call) {
	agreed, err := u.offer(ctx, c)
	if !agreed {
		u.Log.Debug("a swap was refused", "proxy", u.nameOf(keyspace.ID(c.Peer)), "error", err)
	}
	u.deliver(ctx, func() { u.machine.Answered(clock.Now(), c, agreed) })
}

func (u *uplink) offer(ctx context.Context, c shape.Call) (agreed bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	request, err := json.Marshal(c.Offer)
	if err != nil {
		return false, err
	}
	conn, err := u.Peers.DialMember(ctx, c.Peer, cluster.ProbeProtocol)
	if err != nil {
		return false, err
	}
	defer conn.Close()
	answer, err := conn.Call(ctx, request)
	if err != nil {
		return false, err
	}
	var reply offerReply
	err = json.Unmarshal(answer, &reply)
	return reply.Agreed && err == nil, err
}

// answerOffer puts an offer to the machine. A root has none, and refuses.
func (l *Links) answerOffer(ctx context.Context, planner shape.ID, request []byte) ([]byte, error) {
	var offer shape.Offer
	if err := json.Unmarshal(request, &offer); err != nil {
		return nil, fmt.Errorf("reading the offer of a swap: %w", err)
	}
	var reply offerReply
	agreed := make(chan bool, 1)
	u := l.uplink.Load()
	if u != nil && u.deliver(ctx, func() { agreed <- u.machine.Offered(clock.Now(), l.Engine.View(), planner, offer) }) {
		reply.Agreed = <-agreed
	}
	if reply.Agreed && offer.Go {
		l.Log.Info("changing parents in a swap, to shorten busy paths",
			"parent", u.nameOf(keyspace.ID(offer.To)), "planner", u.nameOf(keyspace.ID(planner)))
	}
	return json.Marshal(reply)
}
