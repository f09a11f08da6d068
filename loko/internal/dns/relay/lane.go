package relay

import (
	"net/netip"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/failures"
)

// A stranger is a client whose last message did not have a good signature, or that has sent none.
const (
	// Bounds on the messages that await a reply. Each counts as overhead bytes more than it has.
	// Strangers get what a slow link carries in a second.
	maxBytes         = 1 << 20
	maxStrangerBytes = 64 << 10
	overhead         = 256

	// A failure counts once for each failureSize bytes. One client may have clientRate a
	// second, and all strangers together strangerRate, after a burst of burstSeconds' worth.
	failureSize  = 512
	clientRate   = 5
	strangerRate = 50
	burstSeconds = 4

	maxFriends = 4096
)

// A lane rations the messages of one kind of transport.
type lane struct {
	clients *failures.Table

	mu                   sync.Mutex
	strangers            failures.Budget
	friends              map[netip.Addr]bool // all who are not strangers
	bytes, strangerBytes int
}

func newLane() *lane {
	budget := func(rate int) failures.Budget {
		return failures.Budget{Interval: time.Second / time.Duration(rate), Burst: burstSeconds * rate}
	}
	return &lane{
		clients: failures.NewTable(budget(clientRate)), strangers: budget(strangerRate), friends: map[netip.Addr]bool{},
	}
}

// A place is one message's share of a lane.
type place struct {
	lane     *lane
	client   netip.Addr
	size     int
	stranger bool
}

// A result says what became of a message.
type result int

const (
	unsent result = iota
	failed
	authentic
)

func (l *lane) enter(client netip.Addr, size int) (_ place, ok bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	p := place{l, client, size + overhead, !l.friends[client]}
	if l.bytes >= maxBytes {
		return p, false
	}
	if p.stranger {
		if l.strangerBytes >= maxStrangerBytes || !l.strangers.Allows(time.Now()) || !l.clients.Allows(client) {
			return p, false
		}
		l.strangerBytes += p.size
	}
	l.bytes += p.size
	return p, true
}

func (p place) leave(r result) {
	l := p.lane
	l.mu.Lock()
	defer l.mu.Unlock()
	l.bytes -= p.size
	if p.stranger {
		l.strangerBytes -= p.size
	}
	switch r {
	case failed:
		cost := (p.size + failureSize - 1) / failureSize
		delete(l.friends, p.client)
		l.clients.Charge(p.client, cost)
		if p.stranger {
			l.strangers.Charge(time.Now(), cost)
		}
	case authentic:
		if len(l.friends) == maxFriends {
			clear(l.friends)
		}
		l.friends[p.client] = true
	}
}
