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
	// Outstanding is how many queries the client keeps in flight.
	Outstanding = 128
	// lostAfter is when a query is given up and its place reused.
	lostAfter = 500 * time.Millisecond
)

// A Result counts the queries of one run.
type Result struct {
	Answered, Lost int
	Elapsed        time.Duration
}

// Run sends queries for d, as fast as they are answered, and fails at the
// first wrong reply. It spins rather than sleeps, so that the server does not
// pay for waking it: give it a core of its own.
func (w *Workload) Run(ctx context.Context, server netip.AddrPort, d time.Duration) (Result, error) {
	s, err := dial(server, w.size)
	if err != nil {
		return Result{}, err
	}
	defer s.close()
	r := &run{workload: w, socket: s}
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
	slots    [Outstanding]slot
	next     int    // the next question
	unsent   []byte // whole packets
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
	*s = slot{id: s.id + Outstanding, question: r.next, sent: r.Elapsed}
	r.unsent = binary.BigEndian.AppendUint16(r.unsent, s.id)
	r.unsent = append(r.unsent, r.workload.packet(s.question)[2:]...)
	r.next = (r.next + 1) % len(r.workload.questions)
}

func (r *run) step() error {
	if err := r.socket.send(r.unsent); err != nil {
		return err
	}
	r.unsent = r.unsent[:0]
	replies, err := r.socket.receive()
	if err != nil {
		return err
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
	s := &r.slots[id%Outstanding]
	if s.id != id {
		return nil // already counted as lost
	}
	if !r.workload.answers(reply, s.question) {
		return fmt.Errorf("wrong answer for %s: %x", r.workload.questions[s.question].Name, reply)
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
