package broker

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

const (
	// Limits on the relayed messages that await a reply, from all proxies.
	maxRelayed      = 4096
	maxRelayedBytes = 16 << 20
	// relaySignerWait gives a signer time to notice a new zone, or to begin another session.
	relaySignerWait = 3 * time.Second
)

var (
	errRelayEnded    = fmt.Errorf("%w: the relayed message has been given up", overlay.ErrUnavailable)
	errNoRelaySigner = fmt.Errorf("%w relays for this zone and key", edit.ErrNoSigner)
)

// A Relay passes DNS messages from proxies to signers, and the replies back. It has a queue
// of its own, so a flood leaves editors' edits alone. A message that is lost is for its client to repeat.
type Relay struct {
	broker    *Broker // whose lock covers all here
	directory func() keyspace.Directory
	follows   *Follows

	open    map[httpapi.RelayID]*relayed
	size    int
	waiting []*relayed    // those that no signer has had, oldest first
	news    chan struct{} // closed and replaced when a poll may find something
}

// A relayed is a message whose reply is not complete.
type relayed struct {
	httpapi.Relayed
	// notified is the qualified name that a NOTIFY is for. For any other message, zones has the
	// keyspaces that hold its name. Only the signer knows which view it is in.
	notified string
	zones    []keyspace.ID

	parts  chan relayedPart
	expiry *time.Timer
	ended  chan struct{}
}

type relayedPart struct {
	encoded []byte
	more    bool
}

// NewRelay returns the relay to a broker's signers.
func NewRelay(b *Broker, follows *Follows) *Relay {
	return &Relay{
		broker: b, directory: follows.directory, follows: follows,
		open: map[httpapi.RelayID]*relayed{}, news: make(chan struct{}),
	}
}

// Send serves [httpapi.RelaySendPath].
func (r *Relay) Send(ctx context.Context, request []byte) ([]byte, error) {
	message, err := httpapi.ParseRelayed(request)
	if err != nil {
		return nil, err
	}
	var q wire.Query
	if len(message.Wire) > dns.MaxMsgSize || !q.Parse(message.Wire) || q.Name == nil {
		return nil, fmt.Errorf("%w: the relayed message is no request with a question", keyspace.ErrMalformed)
	}
	name, _, _ := dns.UnpackDomainName(q.Name, 0) // it has been parsed
	directory := r.directory()
	views, _ := view.All(directory) // the directory is whole
	views = append(views, view.View{Name: view.Public})
	if q.Opcode() == dns.OpcodeNotify {
		return r.notify(ctx, message, name, views)
	}
	m := newRelayed(message)
	for _, v := range views {
		if zone, ok, _ := v.Name.FindZone(directory, name, q.Type); ok && zone.In == v.Name {
			m.zones = append(m.zones, zone.Keyspace)
		}
	}
	if err := r.enqueue(m); err != nil {
		return nil, err
	}
	return r.next(ctx, m, time.After(relaySignerWait))
}

// notify passes a NOTIFY to the zone's follower in each view, since it does not say which it is for.
// It waits for none to connect: anybody can send one, and a primary sends again.
func (r *Relay) notify(ctx context.Context, message httpapi.Relayed, origin string, views []view.View) ([]byte, error) {
	var sent []*relayed
	failure := errNoRelaySigner
	for _, v := range views {
		m := newRelayed(message)
		m.notified = v.Name.Qualify(origin)
		if !r.wanted(m) {
			continue
		}
		if err := r.enqueue(m); err != nil {
			failure = err
			break
		}
		sent = append(sent, m)
	}
	var best []byte
	for _, m := range sent {
		if part, err := r.next(ctx, m, time.After(0)); err != nil {
			failure = err
		} else if best == nil || succeeded(part) {
			best = part
		}
	}
	if best == nil {
		return nil, failure
	}
	return best, nil
}

func (r *Relay) wanted(m *relayed) bool {
	r.broker.mu.Lock()
	defer r.broker.mu.Unlock()
	return r.preferred(m, time.Now()) != nil
}

func succeeded(part []byte) bool {
	reply, _ := httpapi.ParseRelayedReply(part) // as [Relay.Reply] has
	return reply.Messages[0][3]&0xf == dns.RcodeSuccess
}

// More serves [httpapi.RelayMorePath].
func (r *Relay) More(ctx context.Context, request []byte) ([]byte, error) {
	m := r.find(request)
	if m == nil {
		return nil, errRelayEnded
	}
	return r.next(ctx, m, nil)
}

// Abort serves [httpapi.RelayAbortPath].
func (r *Relay) Abort(_ context.Context, request []byte) ([]byte, error) {
	if m := r.find(request); m != nil {
		r.end(m)
	}
	return nil, nil
}

// Reply serves [httpapi.RelayReplyPath]. Only the signer that was given a message knows its ID.
func (r *Relay) Reply(ctx context.Context, request []byte) ([]byte, error) {
	part, err := httpapi.ParseRelayedReply(request)
	if err != nil {
		return nil, err
	}
	m := r.find(part.ID[:])
	if m == nil {
		return nil, errRelayEnded
	}
	select {
	case m.parts <- relayedPart{request, part.More}:
		return nil, nil
	case <-m.ended:
	case <-ctx.Done():
		r.end(m) // or the next part could be taken for this one
	}
	return nil, errRelayEnded
}

// next returns the next part of a reply. The message ends with its last, or with an error.
func (r *Relay) next(ctx context.Context, m *relayed, checkSigner <-chan time.Time) ([]byte, error) {
	for {
		select {
		case part := <-m.parts:
			if part.more {
				m.expiry.Reset(httpapi.MaxRelayWait)
			} else {
				r.end(m)
			}
			return part.encoded, nil
		case <-checkSigner:
			if r.abandon(m) {
				return nil, errNoRelaySigner
			}
			checkSigner = time.After(relaySignerWait)
		case <-m.ended:
			return nil, errRelayEnded
		case <-ctx.Done():
			r.end(m)
			return nil, errRelayEnded
		}
	}
}

func newRelayed(message httpapi.Relayed) *relayed {
	m := &relayed{Relayed: message, parts: make(chan relayedPart, 1), ended: make(chan struct{})}
	_, _ = rand.Read(m.ID[:]) // documented never to fail
	return m
}

func (r *Relay) enqueue(m *relayed) error {
	r.broker.mu.Lock()
	defer r.broker.mu.Unlock()
	if len(r.open) >= maxRelayed || r.size+len(m.Wire) > maxRelayedBytes {
		return fmt.Errorf("%w: too many relayed messages await a reply", overlay.ErrBusy)
	}
	m.expiry = time.AfterFunc(httpapi.MaxRelayWait, func() { r.end(m) })
	r.open[m.ID] = m
	r.size += len(m.Wire)
	r.waiting = append(r.waiting, m)
	r.announce()
	return nil
}

func (r *Relay) announce() {
	close(r.news)
	r.news = make(chan struct{})
}

func (r *Relay) find(encodedID []byte) *relayed {
	var id httpapi.RelayID
	copy(id[:], encodedID)
	r.broker.mu.Lock()
	defer r.broker.mu.Unlock()
	return r.open[id]
}

// abandon ends a message that no signer has had, and that none is there to take.
func (r *Relay) abandon(m *relayed) bool {
	r.broker.mu.Lock()
	defer r.broker.mu.Unlock()
	if !slices.Contains(r.waiting, m) {
		return false
	}
	if r.preferred(m, time.Now()) != nil {
		r.announce() // it may have been kept for one that has gone since
		return false
	}
	r.remove(m)
	return true
}

func (r *Relay) end(m *relayed) {
	r.broker.mu.Lock()
	defer r.broker.mu.Unlock()
	r.remove(m)
}

func (r *Relay) remove(m *relayed) {
	if r.open[m.ID] == nil {
		return
	}
	delete(r.open, m.ID)
	r.size -= len(m.Wire)
	r.waiting = slices.DeleteFunc(r.waiting, func(other *relayed) bool { return other == m })
	m.expiry.Stop()
	close(m.ended)
}
