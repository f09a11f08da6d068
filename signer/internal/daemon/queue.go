package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/edit/once"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/mirror"
)

// maxQueued is how many requests may wait for one zone's next change.
const maxQueued = 4096

var errQueueFull = fmt.Errorf("%w: too many updates are waiting for this zone: try again", overlay.ErrBusy)

// A request is an update that waits for its zone's next change.
type request struct {
	credit author.Credit
	update *once.Update // nil unless it is a dynamic update
	// replyBy, unless it is zero, is when to stop waiting for the edges.
	replyBy time.Time
	// run puts the request in a draft of a state, and returns the keys that it changed.
	run     func(*keyspace.State, *draft.Draft) (changed [][]byte, err error)
	outcome error // of its latest run

	// done gives the outcome once that is durable. If there is one, serial and ack are then set.
	done   chan error
	serial uint32
	ack    *commit.Ack
}

// wait returns once the outcome is certain, and the version that it rests on is acknowledged.
func (r *request) wait() error {
	outcome := <-r.done
	switch {
	case r.ack == nil:
	case r.replyBy.IsZero():
		return cmp.Or(r.ack.Wait(), outcome)
	default:
		r.ack.WaitUntil(r.replyBy)
	}
	return outcome
}

// writers runs a writer for each zone in use, by qualified name.
type writers struct {
	parts          Parts
	zones          *mirror.Set
	log            *slog.Logger
	hasReplyWithin func() bool
	writable       func(origin string, zone keyspace.Tree) error
	ctx            context.Context // ends them all
	running        sync.WaitGroup

	mu     sync.Mutex
	queues map[string]*queue
}

type queue struct {
	requests []*request
	wake     chan struct{}
}

// begin queues a request for an update behind those before it, and returns [request.wait].
func (ws *writers) begin(origin string, r *request, change draft.Update) (wait func() error) {
	r.run = func(state *keyspace.State, d *draft.Draft) ([][]byte, error) {
		if err := ws.writable(origin, state.Tree()); err != nil {
			return nil, err
		}
		err := change(d)
		return d.Touched(), err
	}
	return ws.enqueue(origin, r)
}

// judge is [inbox.Inbox.Judge].
func (ws *writers) judge(name string, j *edits.Judgement) error {
	r := &request{credit: j.Credit(), run: func(state *keyspace.State, d *draft.Draft) ([][]byte, error) {
		j.Failure = cmp.Or(j.Failure, ws.writable(name, state.Tree()))
		return j.Run(state, d, time.Now()), nil
	}}
	err := ws.enqueue(name, r)()
	if invalid, ok := errors.AsType[unfinished](err); ok {
		// The keyspace must keep this verdict too, or the edit could come again and apply.
		j.Failure = invalid.error
		err = ws.enqueue(name, r)()
	}
	j.Verdict.Serial = r.serial
	return err
}

func (ws *writers) enqueue(origin string, r *request) (wait func() error) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	q := ws.queues[origin]
	if q == nil {
		q = &queue{wake: make(chan struct{}, 1)}
		ws.queues[origin] = q
		ws.running.Go(func() { ws.serve(origin, q) })
	}
	if len(q.requests) >= maxQueued {
		return func() error { return errQueueFull }
	}
	r.done = make(chan error, 1)
	q.requests = append(q.requests, r)
	if len(q.requests) == 1 {
		q.wake <- struct{}{}
	}
	return r.wait
}

// serve gives a writer all that has queued up during its previous change.
func (ws *writers) serve(name string, q *queue) {
	w := &writer{parts: ws.parts, zones: ws.zones, log: ws.log, hasReplyWithin: ws.hasReplyWithin}
	w.origin, w.view = view.Split(name)
	idle := time.NewTimer(mirror.Idle)
	defer idle.Stop()
	for {
		select {
		case <-q.wake:
			w.answer(ws.ctx, ws.take(q))
			idle.Reset(mirror.Idle)
			if w.state != nil {
				continue
			}
		case <-idle.C:
		case <-ws.ctx.Done():
		}
		if ws.retire(name, q) {
			return
		}
	}
}

func (ws *writers) take(q *queue) (batch []*request) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	batch, q.requests = q.requests, nil
	return batch
}

// retire removes a queue, unless a request has just come.
func (ws *writers) retire(origin string, q *queue) bool {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	if len(q.requests) > 0 {
		return false
	}
	delete(ws.queues, origin)
	return true
}
