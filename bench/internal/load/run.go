//go:build linux

package load

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"time"
)

const (
	// MaxOutstanding leaves each query in flight several IDs.
	MaxOutstanding = 8192
	// lostAfter is when a query is given up and its place reused.
	lostAfter = 500 * time.Millisecond
)

// A Client says how to send a workload.
type Client struct {
	// Outstanding is how many queries are in flight: a power of two.
	Outstanding int
	// Burst is the most queries in a row that share a source address. They pass
	// through the kernel as one, so a small burst makes the client slower.
	Burst int
	// Sleep lets others use the client's core while no reply is there. Without
	// it the client spins, so that the server does not pay for waking it.
	Sleep bool
}

// Check finds settings that cannot work.
func (c Client) Check() error {
	if c.Outstanding < 1 || c.Outstanding > MaxOutstanding || c.Outstanding&(c.Outstanding-1) != 0 {
		return fmt.Errorf("the queries outstanding must be a power of two up to %d", MaxOutstanding)
	}
	if c.Burst < 1 || c.Burst > maxSegments {
		return fmt.Errorf("a burst must be from 1 to %d queries", maxSegments)
	}
	return nil
}

// A Result counts the queries of one run.
type Result struct {
	Answered, Lost int
	Elapsed        time.Duration
}

// Run sends queries for d, as fast as they are answered, and fails at the
// first wrong reply.
func (w *Workload) Run(ctx context.Context, server netip.AddrPort, c Client, d time.Duration) (Result, error) {
	if err := c.Check(); err != nil {
		return Result{}, err
	}
	s, err := dial(server, c.Burst)
	if err != nil {
		return Result{}, err
	}
	defer s.close()
	r := &run{workload: w, socket: s, sleep: c.Sleep, slots: make([]slot, c.Outstanding)}
	for i := range r.slots {
		r.slots[i].id = uint16(i)
		r.ask(&r.slots[i])
	}
	for began := time.Now(); r.Elapsed < d; r.Elapsed = time.Since(began) {
		if err := errors.Join(ctx.Err(), r.step()); err != nil {
			return Result{}, err
		}
	}
	if r.Answered == 0 {
		return Result{}, fmt.Errorf("no reply from %v in %v", server, d)
	}
	return r.Result, nil
}

type run struct {
	Result
	workload *Workload
	socket   *socket
	slots    []slot
	sleep    bool
	next     int // the next question
	swept    time.Duration
}

// A slot is one query in flight. Its IDs are all congruent to its index, and
// change with each query so that a late reply is not taken for the next.
type slot struct {
	id       uint16
	question int
	sent     time.Duration
}

func (r *run) ask(s *slot) {
	*s = slot{id: s.id + uint16(len(r.slots)), question: r.next, sent: r.Elapsed}
	r.socket.queue(s.id, r.workload.packet(s.question))
	r.next = (r.next + 1) % r.workload.Len()
}

func (r *run) step() error {
	if err := r.socket.flush(); err != nil {
		return err
	}
	replies, err := r.socket.receive()
	if err != nil {
		return err
	}
	if len(replies) == 0 && r.sleep {
		r.socket.await()
	}
	for _, reply := range replies {
		if err := r.accept(reply); err != nil {
			return err
		}
	}
	r.replaceLost()
	return nil
}

func (r *run) accept(reply []byte) error {
	if len(reply) < headerSize {
		return fmt.Errorf("a reply has only %d bytes", len(reply))
	}
	id := binary.BigEndian.Uint16(reply)
	s := &r.slots[int(id)&(len(r.slots)-1)]
	if s.id != id {
		return nil // already counted as lost
	}
	if err := r.workload.check(reply, s.question); err != nil {
		return err
	}
	r.Answered++
	r.ask(s)
	return nil
}

func (r *run) replaceLost() {
	if r.Elapsed-r.swept < lostAfter/10 {
		return
	}
	r.swept = r.Elapsed
	for i := range r.slots {
		if s := &r.slots[i]; r.Elapsed-s.sent > lostAfter {
			r.Lost++
			r.ask(s)
		}
	}
}
