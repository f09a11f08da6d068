package staging

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/replica/bulk"
)

// What the receiver of an item is to do, once it has prepared it.
const (
	// requestHold keeps it for the next message that names it.
	requestHold bulk.Request = iota + 1
	// requestUp passes a change on toward the root, and requestDown an item to the children.
	requestUp
	requestDown
)

const (
	// maxStaging bounds the changes being staged over one link. The rest of the lane is for messages.
	maxStaging = bulk.MaxTransfers / 2
	// maxHeld is more than the largest message can name.
	maxHeld = 1 << 12
)

var errUnasked = errors.New("the neighbour does not keep to the protocol of large transfers")

// A Peer is a neighbour with which items can be staged.
type Peer struct {
	*bulk.Lane
	area    *Area
	link    context.Context
	isChild bool
	slots   chan struct{}

	sent, received recent

	mu   sync.Mutex
	held map[bulk.Name]heldItem
}

type heldItem struct {
	*item
	messages int
}

// A Link is the connection to a neighbour.
type Link struct {
	Peer    keyspace.ID
	IsChild bool
	// Send and Fail are as in [bulk.Config].
	Send func(frame []byte)
	Fail func(error)
}

// NewPeer returns a peer that lasts as long as its link's context.
func (a *Area) NewPeer(link context.Context, l Link) *Peer {
	p := &Peer{
		area: a, link: link, isChild: l.IsChild,
		slots: make(chan struct{}, maxStaging), held: map[bulk.Name]heldItem{},
	}
	p.Lane = bulk.NewLane(link, bulk.Config{
		Peer: l.Peer, Send: l.Send, Fail: l.Fail, Receiver: receiver{p}, Partials: &a.partials,
	})
	return p
}

// SendChange returns once the peer holds a change for one call of its [Peer.Take].
func (p *Peer) SendChange(c *keyspace.Change) error { return p.sendHeld(newChange(c)) }

// SendState is [Peer.SendChange] for a whole state.
func (p *Peer) SendState(s *keyspace.State) error { return p.sendHeld(newState(s)) }

func (p *Peer) sendHeld(it *item) error {
	if p.sent.find(it.name) != nil {
		return nil
	}
	return p.Send(p.link, it.parcel(requestHold), func(Progress) {})
}

// Take returns what a message names: a change and perhaps its result, or a whole state alone.
func (p *Peer) Take(name bulk.Name) (*keyspace.Change, *keyspace.State, error) {
	it := cmp.Or(p.unhold(name), p.received.find(name))
	if it == nil {
		return nil, nil, fmt.Errorf("%w: it names what it has not sent", errUnasked)
	}
	p.area.shelf.used(it)
	return it.change, it.result.Load(), nil
}

func (p *Peer) unhold(name bulk.Name) *item {
	p.mu.Lock()
	defer p.mu.Unlock()
	h := p.held[name]
	h.messages--
	p.held[name] = h
	if h.messages <= 0 {
		delete(p.held, name)
	}
	return h.item
}

func (p *Peer) hold(it *item) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.held) == maxHeld {
		return fmt.Errorf("%w: it sends what it never names", errUnasked)
	}
	p.held[it.name] = heldItem{it, p.held[it.name].messages + 1}
	return nil
}

// A receiver implements [bulk.Receiver].
type receiver struct{ *Peer }

func (r receiver) Find(name bulk.Name) bulk.Handler {
	if it := r.area.shelf.find(name); it != nil {
		return r.handler(it)
	}
	if held := r.area.config.Held(name.Keyspace); name.Whole && held.Version() > 0 && held.History() == name.History {
		return r.handler(r.area.shelf.put(newState(held)))
	}
	return nil
}

func (r receiver) Read(name bulk.Name, content io.Reader) (bulk.Handler, error) {
	it, err := readItem(name, content)
	if err != nil {
		return nil, fmt.Errorf("the neighbour sent a bad large change or state: %w", err)
	}
	if it.name != name {
		return nil, fmt.Errorf("%w: it is not what was offered", keyspace.ErrForged)
	}
	if it.size >= Large { // no message names a smaller one
		it = r.area.shelf.put(it)
	}
	return r.handler(it), nil
}

func readItem(name bulk.Name, content io.Reader) (*item, error) {
	if name.Whole {
		s, err := keyspace.ReadState(content, name.Keyspace)
		if err != nil {
			return nil, err
		}
		return newState(s), nil
	}
	c, err := keyspace.ReadChange(content, nil)
	if err != nil {
		return nil, err
	}
	return newChange(c), nil
}

func (r receiver) handler(it *item) bulk.Handler {
	return func(ctx context.Context, request bulk.Request, report func(Progress)) error {
		switch {
		case request == requestHold:
			r.area.prepareFully(ctx, it)
			return r.hold(it)
		case request == requestUp && r.isChild && it.change != nil:
			r.area.sendUp(ctx, it, report)
		case request == requestDown && !r.isChild:
			r.area.sendDown(ctx, it, report)
		default:
			return fmt.Errorf("%w: it makes request %d", errUnasked, request)
		}
		r.received.put(it, keepRecent)
		return nil
	}
}
