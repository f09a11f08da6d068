package listen

import (
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/connlimit"
)

// idleTimeout is how long a client that is owed nothing may take to send its next
// whole query (RFC 7766 §6.2.3).
const idleTimeout = 10 * time.Second

// A session knows whether a connection is idle, which it is only once all its
// queries are answered (RFC 7766 §3).
type session struct {
	slot *connlimit.Slot
	// closeAt sets when the connection ends unless a query comes. Zero is never.
	closeAt func(time.Time)

	mu   sync.Mutex
	owed int
}

// owe notes a query whose reply is yet to be written.
func (s *session) owe() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.owed++
	if s.owed == 1 {
		s.slot.BeginRequest()
		s.closeAt(time.Time{})
	}
}

// answered ends what owe began.
func (s *session) answered() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.owed--
	if s.owed == 0 {
		s.slot.EndRequest()
		s.closeAt(time.Now().Add(idleTimeout))
	}
}

// awaitQuery starts the idle time anew, unless replies are owed.
func (s *session) awaitQuery() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.owed == 0 {
		s.closeAt(time.Now().Add(idleTimeout))
	}
}

func (s *session) outstanding() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.owed
}
