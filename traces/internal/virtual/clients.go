package virtual

import (
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
	"github.com/loko-dns/loko/traces/internal/event"
	"github.com/loko-dns/loko/traces/internal/scene"
)

var levels = [...]overlay.Level{
	keyspace.Linearizable: overlay.Linearizable,
	keyspace.Cluster:      overlay.Cluster,
	keyspace.Fresh:        overlay.Fresh,
	keyspace.Bounded:      overlay.Bounded,
	keyspace.Local:        overlay.Local,
}

// clients are no distance from their proxies, as in the paper.
type clients struct {
	lastRequest uint64
	pending     map[uint64]pending
	// stamps holds the latest that each session was given.
	stamps map[int]overlay.Stamp
	// waited counts the reads that their own proxies could not answer at once,
	// and travelled those of them that reached a proxy that could.
	waited, travelled uint64
}

type pending struct {
	began   time.Duration
	session int
	update  bool
}

func (r *replay) begin(op scene.Operation) {
	if op.Keyspace == scene.NoKeyspace {
		r.result.Unserved++
		return
	}
	r.noteDistance(op)
	p, k := r.proxies[op.Proxy], r.scene.Keyspaces[op.Keyspace]
	byBlock := k.File && k.Size-scene.HeadSize > r.knobs.BlockThreshold
	if !op.Update && (byBlock || r.knobs.Forward) {
		r.forward(op, byBlock)
		return
	}
	r.lastRequest++
	request := r.lastRequest
	id := idOf(op.Keyspace)
	after := r.stamps[op.Session]
	r.pending[request] = pending{r.Now, op.Session, op.Update}
	if op.Update {
		u := update{serial: request, size: scene.HeadSize + payload(op)}
		p.step(func() {
			p.node.Submit(overlay.Submission[update]{
				Request: request, Object: id, Update: u, After: after, Timeout: timeout,
			})
		})
		return
	}
	level := r.knobs.Policy.Level
	p.step(func() {
		p.node.Read(overlay.Read{
			Request: request, Object: id, Level: levels[level.Kind], Bound: level.Bound, After: after,
			Timeout: timeout,
		})
	})
	if _, waits := r.pending[request]; waits {
		r.waited++
	}
}

// payload returns how many bytes an operation reads or writes.
func payload(op scene.Operation) int64 {
	if op.Kind == event.Query {
		return scene.EntrySize
	}
	return min(max(op.Size, 0), keyspace.MaxChangeSize)
}

func (r *replay) finish(reply overlay.Reply[state]) {
	op := r.pending[reply.Request]
	delete(r.pending, reply.Request)
	switch {
	case reply.Err != nil:
		r.result.Failures++
	case op.update:
		r.result.Updates.Add(r.Now - op.began)
	default:
		r.result.Reads.Add(r.Now - op.began)
	}
	if op.session != 0 && reply.Stamp.Compare(r.stamps[op.session]) > 0 {
		r.stamps[op.session] = reply.Stamp
	}
}
