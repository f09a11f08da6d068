// Package relay passes a proxy's updates, NOTIFYs, and queries under keys that it lacks, to a
// signer by way of the root.
//
// The proxy cannot check a signature, so it cannot tell these from a flood until the signer
// has answered. It sends only what some signer has asked for, and rations what fails.
package relay

import (
	"context"
	"errors"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/format/httpapi"
)

// Why a message is not relayed. Any other error means that no reply came.
var (
	// ErrUnwanted means that no signer has asked for such messages.
	ErrUnwanted = errors.New("no signer wants the message")
	ErrUnsigned = errors.New("an update must be signed with a TSIG key")
	ErrLimited  = errors.New("too many relayed messages have failed or are waiting")
)

// A Call returns the root's answer to a request.
type Call func(ctx context.Context, path string, request []byte) ([]byte, error)

// A Relay is safe for concurrent use.
type Relay struct {
	life   context.Context
	call   Call
	offers *offers
	lanes  map[laneKind]*lane
}

// New returns a relay that works until life ends. It sends nothing until a message comes.
func New(life context.Context, call Call) *Relay {
	return &Relay{life: life, call: call, offers: newOffers(life, call), lanes: newLanes()}
}

// A Message is a request that only a signer can answer. The key of a NOTIFY, and of
// a message that is not signed, is [httpapi.AnyRelay].
type Message struct {
	httpapi.Relayed
	Opcode int
}

// A Ticket is a message's place in the relay. End it with [Ticket.Run] or [Ticket.Cancel].
type Ticket struct {
	relay   *Relay
	message Message
	place   place
}

// Admit decides at once, and does not keep the message's bytes.
func (r *Relay) Admit(m Message) (*Ticket, error) {
	if known := r.offers.known(); known.isFreshFor(m.Key, time.Now()) {
		if err := known.refusal(m); err != nil {
			return nil, err
		}
	}
	l := r.lanes[laneKind{udp: m.UDP, notify: m.Opcode == dns.OpcodeNotify}]
	p, ok := l.enter(m.From.Addr(), len(m.Wire))
	switch {
	case ok:
		return &Ticket{r, m, p}, nil
	case !r.offers.known().has(m.Key):
		return nil, ErrUnwanted // as far as is known
	}
	return nil, ErrLimited
}

// Cancel gives up the place.
func (t *Ticket) Cancel() { t.place.leave(unsent) }

// Run relays a copy of the message that was admitted. It gives send all messages of the reply but the last.
func (t *Ticket) Run(wire []byte, send func([]byte) error) (last []byte, err error) {
	result := unsent
	defer func() { t.place.leave(result) }()
	m := t.message
	m.Wire = wire
	if err := t.relay.offers.current(m.Key).refusal(m); err != nil {
		return nil, err
	}
	result = unanswered
	part, err := t.relay.fetch(httpapi.RelaySendPath, m.Marshal())
	if err != nil {
		return nil, err
	}
	result = judge(m, part.Messages[0])
	if !m.Series {
		return part.Messages[0], nil
	}
	return t.relay.drain(part, send)
}

// judge tells from a reply whether the signer found the signature good, or for a NOTIFY, the address.
func judge(m Message, reply []byte) result {
	switch rcode := int(reply[3] & 0xf); {
	case rcode == dns.RcodeNotAuth, rcode == dns.RcodeFormatError:
		return rejected
	case m.Opcode == dns.OpcodeNotify && rcode != dns.RcodeSuccess:
		return rejected
	}
	return accepted
}

func (r *Relay) drain(part httpapi.RelayedReply, send func([]byte) error) (last []byte, err error) {
	for {
		for i, message := range part.Messages {
			if i == len(part.Messages)-1 && !part.More {
				return message, nil
			}
			if err := send(message); err != nil {
				r.abort(part.ID)
				return nil, err
			}
		}
		if part, err = r.fetch(httpapi.RelayMorePath, part.ID[:]); err != nil {
			return nil, err
		}
	}
}

// abort frees the signer from a transfer whose client has gone.
func (r *Relay) abort(id httpapi.RelayID) {
	ctx, cancel := context.WithTimeout(r.life, httpapi.ReadTimeout)
	defer cancel()
	_, _ = r.call(ctx, httpapi.RelayAbortPath, id[:]) // or else it expires
}

func (r *Relay) fetch(path string, request []byte) (httpapi.RelayedReply, error) {
	ctx, cancel := context.WithTimeout(r.life, httpapi.MaxRelayWait)
	defer cancel()
	answer, err := r.call(ctx, path, request)
	if err != nil {
		return httpapi.RelayedReply{}, err
	}
	return httpapi.ParseRelayedReply(answer)
}
