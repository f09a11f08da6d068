//go:build linux

package load

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

// probePause is the time from one query of [Workload.Latencies] to the next.
const probePause = 100 * time.Microsecond

// Latencies sends single queries for d, whether or not replies come, and returns
// how long each took. The kernel times the replies, so a client that waits for
// its core adds nothing. A lost query counts as half a second.
func (w *Workload) Latencies(ctx context.Context, server netip.AddrPort, d time.Duration) ([]time.Duration, error) {
	s, err := dial(server, 1)
	if err != nil {
		return nil, err
	}
	defer s.close()
	if err := s.stampArrivals(); err != nil {
		return nil, err
	}
	p := &probe{workload: w, socket: s}
	pause := unix.NsecToTimespec(probePause.Nanoseconds())
	for end := time.Now().Add(d); time.Since(end) < 0 || p.answered < len(p.sent) && time.Since(end) < lostAfter; {
		if time.Since(end) < 0 {
			err = p.send()
		}
		_ = unix.Nanosleep(&pause, nil) // time.Sleep is too coarse; a signal only shortens it
		if err := errors.Join(err, p.receive(), ctx.Err()); err != nil {
			return nil, err
		}
	}
	if p.answered == 0 {
		return nil, fmt.Errorf("no reply from %v in %v", server, d)
	}
	return p.latencies, nil
}

type probe struct {
	workload  *Workload
	socket    *socket
	sent      []time.Time
	latencies []time.Duration
	answered  int
}

func (p *probe) send() error {
	i := len(p.sent)
	p.socket.queue(uint16(i), p.workload.packet(i%p.workload.Len()))
	p.sent, p.latencies = append(p.sent, time.Time{}), append(p.latencies, lostAfter)
	p.sent[i] = time.Now()
	return p.socket.flush()
}

func (p *probe) receive() error {
	replies, err := p.socket.receive()
	for r, reply := range replies {
		if len(reply) < headerSize {
			return fmt.Errorf("a reply has only %d bytes", len(reply))
		}
		last := len(p.sent) - 1
		i := last - int(uint16(last)-binary.BigEndian.Uint16(reply))
		if i < 0 {
			return fmt.Errorf("a reply answers no query: %x", reply)
		}
		if err := p.workload.check(reply, i%p.workload.Len()); err != nil {
			return err
		}
		p.latencies[i] = p.socket.arrived(r).Sub(p.sent[i])
		p.answered++
	}
	return err
}
