// Package connlimit keeps clients' connections from taking the file descriptors
// that the rest of a process needs.
//
// Each kind of client has a [Pool], and the pools share a [Budget] of half the
// process's file limit. A newcomer is never refused and never waits. Room is made for
// it by closing the connection that has been idle longest: in its own pool if that
// is full, or else in the largest, so that a crowd at one port leaves the others alone.
package connlimit

import (
	"cmp"
	"log/slog"
	"sync"
	"time"
)

const (
	// After descriptors have run out, the budget stays lower for shortageTime,
	// but not lower than minCeiling.
	shortageTime = time.Minute
	minCeiling   = 32
	// grace is how long a shortage spares a newcomer.
	grace = time.Second
	// warningPause is the least time between two warnings of a full budget.
	warningPause = time.Minute
)

// Process is the budget of this process. It follows changes of the file limit.
var Process = NewBudget(func() int { return fileLimit() / 2 })

// A Budget bounds the connections of several pools together.
type Budget struct {
	size func() int

	mu           sync.Mutex     // guards the pools and their slots too
	pools        map[*Pool]bool // those that hold a connection
	held         int
	ceiling      int // holds until shortageEnds
	shortageEnds time.Time
	nextWarning  time.Time
}

// NewBudget returns a budget of as many connections as size says at the time.
func NewBudget(size func() int) *Budget {
	return &Budget{size: size, pools: make(map[*Pool]bool)}
}

// NewPool returns a pool of at most so many connections. The logger may be nil.
func (b *Budget) NewPool(most int, log *slog.Logger) *Pool {
	return &Pool{budget: b, most: most, log: cmp.Or(log, slog.New(slog.DiscardHandler))}
}

func (b *Budget) room() int {
	if time.Now().Before(b.shortageEnds) {
		return min(b.size(), b.ceiling)
	}
	return b.size()
}

// trim takes connections out until at most so many are left.
func (b *Budget) trim(room int) (evicted []*Slot) {
	for b.held > room {
		victim := b.largest().victim()
		victim.remove()
		evicted = append(evicted, victim)
	}
	return evicted
}

// largest returns nil if no connection is held.
func (b *Budget) largest() (largest *Pool) {
	for p := range b.pools {
		if largest == nil || p.len() > largest.len() {
			largest = p
		}
	}
	return largest
}

func (b *Budget) warningDue() bool {
	now := time.Now()
	if now.Before(b.nextWarning) {
		return false
	}
	b.nextWarning = now.Add(warningPause)
	return true
}

// relieve is for when descriptors have run out within the budget, because the rest
// of the process needs more than its half. It reports whether it has freed any.
func (b *Budget) relieve() bool {
	b.mu.Lock()
	b.ceiling = max(b.held*3/4, minCeiling)
	b.shortageEnds = time.Now().Add(shortageTime)
	room := b.ceiling
	// Accepting fails with nobody waiting too, so the one just accepted must not go.
	if p := b.largest(); p != nil && time.Since(p.victim().active) >= grace {
		room = min(room, b.held-1)
	}
	evicted := b.trim(room)
	b.mu.Unlock()
	closeAll(evicted)
	return len(evicted) > 0
}

func closeAll(slots []*Slot) {
	for _, s := range slots {
		s.conn.Close()
	}
}
