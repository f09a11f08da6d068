package bulk

import (
	"context"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// MaxTransfers is how many may be open in each direction of a lane.
	MaxTransfers = 512
	// reportEvery is how often a sender hears that its request is still being carried out.
	reportEvery = 250 * time.Millisecond
)

// A Receiver takes what arrives on a lane.
type Receiver interface {
	// Find returns the handler for something that need not be sent, or else nil. It must not wait.
	Find(Name) Handler
	// Read verifies what has been sent.
	Read(Name, io.Reader) (Handler, error)
}

// A Handler carries out a sender's request. Its error is the sender's fault.
type Handler func(ctx context.Context, request Request, report func(Progress)) error

// A receiver runs the transfers that the peer has begun.
type receiver struct {
	Config
	link context.Context

	mu       sync.Mutex
	incoming map[uint64]*incoming
}

type incoming struct {
	offer
	id     uint64
	life   context.Context
	cancel context.CancelFunc
	// partial is nil once all has arrived. Only the lane's Receive uses it.
	partial *partial
}

func newReceiver(link context.Context, c Config) *receiver {
	return &receiver{Config: c, link: link, incoming: map[uint64]*incoming{}}
}

func (r *receiver) onOffer(id uint64, body []byte) error {
	o, _, err := parseFixed[offer](body)
	if err != nil {
		return err
	}
	t := &incoming{offer: o, id: id}
	if err := r.open(t); err != nil {
		return err
	}
	if handler := r.Receiver.Find(o.Name); handler != nil {
		r.Send(appendFixed(newFrame(kindAccept, id), haveAll))
		go r.handle(t, handler)
		return nil
	}
	p, offset := r.Partials.resume(source{r.Peer, o.Name})
	t.partial = p
	context.AfterFunc(t.life, func() { r.Partials.pause(p) })
	r.Send(appendFixed(newFrame(kindAccept, id), offset))
	return nil
}

func (r *receiver) open(t *incoming) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.incoming[t.id] != nil || len(r.incoming) == MaxTransfers {
		return fmt.Errorf("%w: it repeats an offer, or is one too many", errFrame)
	}
	t.life, t.cancel = context.WithCancel(r.link)
	r.incoming[t.id] = t
	return nil
}

// arriving returns a transfer whose bytes are awaited.
func (r *receiver) arriving(id uint64) (*incoming, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if t := r.incoming[id]; t != nil && t.partial != nil {
		return t, nil
	}
	return nil, fmt.Errorf("%w: its bytes were not asked for", errFrame)
}

func (r *receiver) onChunk(id uint64, chunk []byte) error {
	t, err := r.arriving(id)
	if err != nil {
		return err
	}
	if len(chunk) == 0 { // it would take memory, and count toward no limit
		return fmt.Errorf("%w: it is an empty chunk", errFrame)
	}
	r.Send(newFrame(kindAck, id))
	return r.Partials.add(t.partial, chunk)
}

func (r *receiver) onEnd(id uint64) error {
	t, err := r.arriving(id)
	if err != nil {
		return err
	}
	content := r.Partials.take(t.partial)
	t.partial = nil
	go func() {
		if handler, err := r.Receiver.Read(t.Name, content); err != nil {
			r.Fail(err)
		} else {
			r.handle(t, handler)
		}
	}()
	return nil
}

// handle carries out a request, and keeps its sender informed.
func (r *receiver) handle(t *incoming, handler Handler) {
	var latest atomic.Pointer[Progress]
	latest.Store(new(Progress))
	result := make(chan error, 1)
	go func() { result <- handler(t.life, t.Request, func(p Progress) { latest.Store(&p) }) }()
	ticker := time.NewTicker(reportEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			r.Send(appendFixed(newFrame(kindReport, t.id), *latest.Load()))
		case err := <-result:
			r.end(t.id)
			if err != nil {
				r.Fail(err)
			} else {
				r.Send(newFrame(kindDone, t.id))
			}
			return
		}
	}
}

// end forgets a transfer. What has arrived of it is kept for the next.
func (r *receiver) end(id uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	t := r.incoming[id]
	if t == nil {
		return
	}
	delete(r.incoming, id)
	t.cancel()
}
