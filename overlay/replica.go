package overlay

import (
	"slices"
	"time"
)

// A snapshot is a state with its traits.
type snapshot[S any] struct {
	state S
	Traits
	epoch uint64 // see [Copy.Epoch]; set by install
}

func (n *Node[S, U]) describe(state S) snapshot[S] {
	return snapshot[S]{state: state, Traits: n.config.Type.Describe(state)}
}

// A replica is all that a node knows about one object.
type replica[S, U any] struct {
	id          ID
	snapshot[S] // the newest committed state seen here
	log         log[U]
	// asOf is a time at which the state held every acknowledged update.
	asOf time.Duration
	// installed is when the state came.
	installed time.Duration

	// Where the host is: here, under a child, or else toward the parent.
	hosted bool
	below  *session
	// written is the stamp at which the state took effect, if hosted here.
	written Stamp
	// shortfalls are the later versions that the root is waiting for.
	shortfalls []shortfall
	// claimedUntil is when a claim for this copy alone has run out.
	claimedUntil time.Duration
	// recovered is the last version that the root took with nothing committed
	// since its restore.
	recovered Version
	dispute   *dispute // nil unless the copy may be on a lost branch
	lastFork  Version  // the last lost version to be counted

	reading[S]
	updating[S, U]
	subscription
	hold
	trailing
	migration
	custody
	storage[S, U]
	residence

	dirty, blocked bool
}

// replica returns the record of an object, which it makes if need be, and
// marks it for the next Flush.
func (n *Node[S, U]) replica(id ID) *replica[S, U] {
	r := n.replicas[id]
	if r == nil {
		r = &replica[S, U]{id: id, snapshot: n.describe(n.config.Type.Empty(id)), asOf: never}
		r.written = n.clock
		r.shown.asOf = never
		n.replicas[id] = r
	}
	n.touch(r)
	return r
}

func (r *replica[S, U]) held() bool { return r.Version.Number > 0 }

// busy reports whether anything waits on the replica.
func (r *replica[S, U]) busy() bool {
	return len(r.waiters)+len(r.queue)+len(r.pipeline)+len(r.rounds)+len(r.askers)+len(r.shortfalls) > 0 ||
		r.subscribing != nil || r.offer != nil || r.expected || r.astray || r.dispute != nil
}

func (n *Node[S, U]) hosts(r *replica[S, U]) bool {
	return r.hosted || n.root && r.below == nil
}

// fed reports whether every update that the root commits is pushed here.
func (n *Node[S, U]) fed(r *replica[S, U]) bool {
	return n.root || r.everywhere || r.subscribed
}

// current reports whether, for as long as the lease holds, no update can be
// acknowledged that this proxy lacks.
func (n *Node[S, U]) current(r *replica[S, U]) bool {
	if n.doubts(r) {
		return false
	}
	if r.HostCommits {
		return n.hosts(r) && n.now >= n.quiet
	}
	return n.fed(r)
}

// authoritative reports whether this is the one copy in charge of the object now.
// A new root cannot be sure of that while an earlier root's leases run, unless
// only a root can host the object and the earlier one has surely stopped.
func (n *Node[S, U]) authoritative(r *replica[S, U]) bool {
	return n.hosts(r) && n.leased() && (n.now >= n.quiet || !n.replaceable && (r.Anchored || !r.held())) && !n.doubts(r)
}

// asOf returns the latest time at which the copy is known to have held every
// acknowledged update.
func (n *Node[S, U]) asOf(r *replica[S, U]) time.Duration {
	if n.current(r) {
		return max(r.asOf, min(n.now, n.lease))
	}
	return r.asOf
}

// toward returns the neighbour in whose direction the host is, if any.
func (n *Node[S, U]) toward(r *replica[S, U]) *session {
	switch {
	case n.hosts(r):
		return nil
	case r.below != nil:
		return r.below
	}
	return n.parent
}

// reroute records where the host is now. The poll in flight went the wrong
// way, and the neighbour in the new direction will answer its own readers.
func (n *Node[S, U]) reroute(r *replica[S, U], hosted bool, below *session) {
	r.asOf = n.asOf(r)
	if r.hosted {
		n.cache.hosted--
	}
	if hosted && !n.root {
		n.cache.hosted++
	}
	r.hosted, r.below = hosted && !n.root, below
	r.written = n.stamp()
	r.poll = nil
	if toward := n.toward(r); toward != nil {
		r.waiters = slices.DeleteFunc(r.waiters, func(w *waiter) bool { return w.from == toward })
	}
	r.restartMigration(n.now)
	n.touch(r)
}
