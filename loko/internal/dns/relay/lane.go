package relay

import (
	"net/netip"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/failures"
)

// A client is trusted once a signer has accepted a message of its, until one is rejected.
// Any other is a stranger.
const (
	// Bounds on the messages that await a reply. Each counts as overhead bytes more than it has.
	// Strangers get what a slow link carries in a second.
	maxBytes         = 1 << 20
	maxStrangerBytes = 64 << 10
	overhead         = 256

	// Rates are by the second, after a burst of burstSeconds' worth. A message counts once for each unitSize bytes.
	unitSize     = 512
	burstSeconds = 4
	// clientRate limits the failures of one stranger, and strangerRate those of all together.
	clientRate   = 5
	strangerRate = 50
	// notifyRate limits even the NOTIFYs that are accepted, since their address may be forged.
	notifyRate = 200

	maxTrusted = 4096
)

// A lane rations one kind of message.
type lane struct {
	clients *failures.Table

	mu        sync.Mutex
	strangers failures.Budget
	all       *failures.Budget // nil if accepted messages have no limit
	trusted   map[netip.Addr]bool

	bytes, strangerBytes int
}

// A laneKind keeps what is easy to forge, UDP and NOTIFY, from crowding out the rest.
type laneKind struct{ udp, notify bool }

func newLanes() map[laneKind]*lane {
	lanes := map[laneKind]*lane{}
	for _, kind := range []laneKind{{}, {udp: true}, {notify: true}, {udp: true, notify: true}} {
		l := &lane{
			clients: failures.NewTable(budget(clientRate)), strangers: budget(strangerRate),
			trusted: map[netip.Addr]bool{},
		}
		if kind.notify {
			l.all = new(budget(notifyRate))
		}
		lanes[kind] = l
	}
	return lanes
}

func budget(rate int) failures.Budget {
	return failures.Budget{Interval: time.Second / time.Duration(rate), Burst: burstSeconds * rate}
}

// A place is one message's share of a lane.
type place struct {
	lane     *lane
	client   netip.Addr
	size     int
	stranger bool
}

func (p place) units() int { return (p.size + unitSize - 1) / unitSize }

// A result says what became of a message.
type result int

const (
	unsent result = iota
	unanswered
	rejected
	accepted
)

func (l *lane) enter(client netip.Addr, size int) (_ place, ok bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	p, now := place{l, client, size + overhead, !l.trusted[client]}, time.Now()
	if l.bytes >= maxBytes || l.all != nil && !l.all.Allows(now) {
		return p, false
	}
	if p.stranger {
		if l.strangerBytes >= maxStrangerBytes || !l.strangers.Allows(now) || !l.clients.Allows(client) {
			return p, false
		}
		l.strangerBytes += p.size
	}
	if l.all != nil {
		l.all.Charge(now, p.units())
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
	case accepted:
		if len(l.trusted) == maxTrusted {
			clear(l.trusted)
		}
		l.trusted[p.client] = true
	case rejected:
		delete(l.trusted, p.client)
	}
	// That the signer is down is not a trusted client's fault.
	if p.stranger && (r == rejected || r == unanswered) {
		l.clients.Charge(p.client, p.units())
		l.strangers.Charge(time.Now(), p.units())
	}
}
