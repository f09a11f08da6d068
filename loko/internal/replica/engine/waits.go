package engine

import (
	"maps"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

const (
	// maxWaits is how many waits are kept until somebody takes them. Further ones are dropped.
	maxWaits = 1 << 12
	// maxPause is the longest gap between two turns of an engine that is running.
	maxPause = tallyEvery + 500*time.Millisecond
	// keepPeers outlasts the longest lease, for which a child is awaited after its link has ended.
	keepPeers = 2 * time.Minute
)

// A Wait is an [overlay.Wait] for a member, in the time of [clock.Now].
type Wait struct {
	Peer         keyspace.ID
	Kind         overlay.WaitKind
	Began, Ended time.Duration
}

// Waits has each wait before any request that it held up is answered.
func (e *Engine) Waits() <-chan Wait { return e.waits.queue }

// waits names the neighbours that the node has waited for. It belongs to the engine's goroutine.
type waits struct {
	queue chan Wait
	peers map[overlay.Link]linkPeer
	// resumed is when the engine last ran again after a pause.
	lastTurn, resumed time.Duration
}

type linkPeer struct {
	id    keyspace.ID
	ended time.Duration // zero while the link is up
}

func newWaits() waits {
	return waits{queue: make(chan Wait, maxWaits), peers: map[overlay.Link]linkPeer{}}
}

func (w *waits) connected(l *Link) {
	now := clock.Now()
	maps.DeleteFunc(w.peers, func(_ overlay.Link, p linkPeer) bool { return p.ended != 0 && now-p.ended > keepPeers })
	w.peers[l.name] = linkPeer{id: l.peer}
}

func (w *waits) disconnected(l *Link) { w.peers[l.name] = linkPeer{l.peer, clock.Now()} }

// report passes on a turn's waits. A proxy that was frozen itself blames nobody for that time.
func (w *waits) report(now time.Duration, ended []overlay.Wait) {
	if now-w.lastTurn > maxPause {
		w.resumed = now
	}
	w.lastTurn = now
	for _, wait := range ended {
		peer, known := w.peers[wait.Link]
		if !known || w.resumed == now {
			continue
		}
		select {
		case w.queue <- Wait{peer.id, wait.Kind, max(wait.Since, w.resumed), now}:
		default:
		}
	}
}
