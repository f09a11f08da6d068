// Package tap writes DNS queries and responses as dnstap, to a file or a unix
// socket. What the destination cannot take in time is dropped and counted, so
// that DNS never waits for it.
package tap

import (
	"bytes"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/loko-dns/loko/internal/release"
	"github.com/loko-dns/loko/loko/internal/dns/listen"
)

const (
	maxQueued      = 1 << 15
	maxQueuedBytes = 16 << 20
	// maxBatch is how many messages share a flush, and are lost with it.
	maxBatch = 512
	// checkEvery is how often a lost destination is tried, and a file looked for.
	checkEvery = time.Second
	// drainTimeout is how long Close goes on writing what is queued.
	drainTimeout = 3 * time.Second
)

// A Tap is a queue of messages and the goroutine that writes them.
type Tap struct {
	queue            chan event
	queuedBytes      atomic.Int64
	written, dropped atomic.Uint64
	reopen           chan struct{}
	stop             chan struct{}
	stopped          chan error

	// The rest belongs to the goroutine.
	target            Target
	identity, version []byte
	log               *slog.Logger
	out               *output // nil while the destination is lost
	failing           bool
	frame             []byte
}

// Open starts a tap whose messages bear an identity. A file must open now, but a
// socket's collector may come later.
func Open(target Target, identity string, log *slog.Logger) (t *Tap, err error) {
	t = &Tap{
		queue: make(chan event, maxQueued), stop: make(chan struct{}), stopped: make(chan error),
		reopen: make(chan struct{}, 1),
		target: target, identity: []byte(identity), version: []byte("loko " + release.Version()), log: log,
	}
	if _, socket := target.socket(); !socket {
		if t.out, err = target.open(log); err != nil {
			return nil, fmt.Errorf("cannot write dnstap: %w", err)
		}
	}
	go t.run()
	return t, nil
}

// Query is a [listen.Tap].
func (t *Tap) Query(q *listen.Query, transport listen.Transport) (replied func([]byte)) {
	query := event{client: q.From, protocol: protocolOf(q, transport), asked: time.Now()}
	t.offer(query, q.Packet)
	return func(message []byte) {
		response := query
		response.answered = time.Now()
		t.offer(response, message)
	}
}

func (t *Tap) offer(e event, message []byte) {
	size := int64(len(message))
	if t.queuedBytes.Add(size) <= maxQueuedBytes {
		e.message = bytes.Clone(message)
		select {
		case t.queue <- e:
			return
		default:
		}
	}
	t.queuedBytes.Add(-size)
	t.dropped.Add(1)
}

// Counts returns how many messages have been written, and how many lost.
func (t *Tap) Counts() (written, dropped uint64) { return t.written.Load(), t.dropped.Load() }

// Reopen does at once what the tap does each second: it opens the destination
// if that was lost or moved away. It does not wait.
func (t *Tap) Reopen() {
	select {
	case t.reopen <- struct{}{}:
	default:
	}
}

// Close writes what is queued and ends the stream. Call it once.
func (t *Tap) Close() {
	close(t.stop)
	t.note(<-t.stopped)
	if n := t.dropped.Add(uint64(len(t.queue))); n > 0 {
		t.log.Warn("dnstap is incomplete", "to", t.target, "dropped", n)
	}
}

func (t *Tap) run() {
	check := time.NewTicker(checkEvery)
	defer check.Stop()
	t.connect()
	for {
		queue := t.queue
		if t.out == nil {
			queue = nil // it fills until there is somewhere to write
		}
		select {
		case e := <-queue:
			t.write(e)
		case <-check.C:
			t.connect()
		case <-t.reopen:
			t.connect()
		case <-t.stop:
			t.stopped <- t.drain()
			return
		}
	}
}

func (t *Tap) drain() error {
	deadline := time.Now().Add(drainTimeout)
	t.connect()
	for t.out != nil && len(t.queue) > 0 && time.Now().Before(deadline) {
		t.write(<-t.queue)
	}
	if t.out == nil {
		return nil
	}
	return t.out.close()
}

// connect opens the destination if it was lost, or if the file was moved away.
func (t *Tap) connect() {
	if t.out != nil {
		if !t.out.moved() {
			return
		}
		t.note(t.out.close())
	}
	var err error
	t.out, err = t.target.open(t.log)
	t.note(err)
}

// write sends e and a batch of what is queued behind it.
func (t *Tap) write(e event) {
	n, err := uint64(1), t.put(e)
	for ; err == nil && n < maxBatch && len(t.queue) > 0; n++ {
		err = t.put(<-t.queue)
	}
	if err == nil {
		err = t.out.Flush()
	}
	if err != nil {
		t.dropped.Add(n)
		t.out.to.Close()
		t.out = nil
		t.note(err)
		return
	}
	t.written.Add(n)
	if t.failing {
		t.failing = false
		t.log.Info("writing dnstap again", "to", t.target)
	}
}

func (t *Tap) put(e event) (err error) {
	t.queuedBytes.Add(-int64(len(e.message)))
	if t.frame, err = e.appendFrame(t.frame[:0], t.identity, t.version); err == nil {
		_, err = t.out.WriteFrame(t.frame)
	}
	return err
}

// note logs the first failure of a series.
func (t *Tap) note(err error) {
	if err != nil && !t.failing {
		t.failing = true
		t.log.Warn("cannot write dnstap; queries are still answered", "to", t.target, "error", err)
	}
}
