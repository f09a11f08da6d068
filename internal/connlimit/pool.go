package connlimit

import (
	"container/list"
	"io"
	"log/slog"
	"sync/atomic"
	"time"
)

// A Pool holds the connections of one kind of client.
type Pool struct {
	budget *Budget
	most   int
	log    *slog.Logger

	idle, busy list.List // of *Slot, the longest quiet first
	closed     bool
}

// Add takes in a connection as idle, and closes another if there is no room for it.
func (p *Pool) Add(conn io.Closer) *Slot {
	s, b := &Slot{pool: p, conn: conn}, p.budget
	b.mu.Lock()
	if p.closed {
		b.mu.Unlock()
		conn.Close()
		return s
	}
	evicted := p.trim(p.most - 1)
	room := max(b.room(), 1)
	warn := b.held >= room && b.warningDue()
	evicted = append(evicted, b.trim(room-1)...)
	s.insert()
	b.mu.Unlock()

	closeAll(evicted)
	if warn {
		p.log.Warn("closing idle connections for lack of file descriptors: if the clients are wanted, "+
			"raise the file limit", "connections", room)
	}
	return s
}

// Close closes the pool's connections, and any that are added later.
func (p *Pool) Close() {
	p.budget.mu.Lock()
	p.closed = true
	evicted := p.trim(0)
	p.budget.mu.Unlock()
	closeAll(evicted)
}

func (p *Pool) len() int { return p.idle.Len() + p.busy.Len() }

func (p *Pool) trim(room int) (evicted []*Slot) {
	for p.len() > room {
		victim := p.victim()
		victim.remove()
		evicted = append(evicted, victim)
	}
	return evicted
}

// victim spares busy connections while they are at most three quarters of the pool.
// Past that, newcomers would close each other before any had sent its request.
func (p *Pool) victim() *Slot {
	if p.busy.Len() > 3*p.idle.Len() {
		return p.busy.Front().Value.(*Slot)
	}
	return p.idle.Front().Value.(*Slot)
}

// A Slot is a connection's place in its pool. Its methods do nothing once it has lost that.
type Slot struct {
	pool *Pool
	conn io.Closer
	owed atomic.Int32 // requests that are yet to be answered

	queue   *list.List
	element *list.Element // nil once it has left the pool
	active  time.Time
}

// Touch notes that the client has made progress.
func (s *Slot) Touch() {
	s.pool.budget.mu.Lock()
	defer s.pool.budget.mu.Unlock()
	if s.element != nil {
		s.queue.Remove(s.element)
		s.enqueue()
	}
}

// BeginRequest makes the connection busy until the matching [Slot.EndRequest].
// Requests may overlap, and both calls count as progress.
func (s *Slot) BeginRequest() {
	s.owed.Add(1)
	s.Touch()
}

// EndRequest notes that a request has been answered.
func (s *Slot) EndRequest() {
	s.owed.Add(-1)
	s.Touch()
}

func (s *Slot) busy() bool { return s.owed.Load() > 0 }

// Release takes the connection out of the pool without closing it. It reports
// false if the pool has closed it, or it was released before.
func (s *Slot) Release() bool {
	s.pool.budget.mu.Lock()
	defer s.pool.budget.mu.Unlock()
	held := s.element != nil
	if held {
		s.remove()
	}
	return held
}

func (s *Slot) insert() {
	s.enqueue()
	s.pool.budget.held++
	s.pool.budget.pools[s.pool] = true
}

func (s *Slot) enqueue() {
	s.queue = &s.pool.idle
	if s.busy() {
		s.queue = &s.pool.busy
	}
	s.element = s.queue.PushBack(s)
	s.active = time.Now()
}

func (s *Slot) remove() {
	s.queue.Remove(s.element)
	s.element = nil
	s.pool.budget.held--
	if s.pool.len() == 0 {
		delete(s.pool.budget.pools, s.pool)
	}
}
