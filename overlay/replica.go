package overlay

import "time"

// A snapshot is a state with its traits.
type snapshot[S any] struct {
	state S
	Traits
	epoch uint64 // see [Copy.Epoch]; set by install
}

func (c *core[S, U]) describe(state S) snapshot[S] {
	return snapshot[S]{state: state, Traits: c.config.Type.Describe(state)}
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
	// missing are the later versions that the root is waiting for.
	missing []missingVersion
	// claimedUntil is when a claim for this copy alone has run out, and claimedAfter
	// the version that the root was thought to have.
	claimedUntil time.Duration
	claimedAfter Version
	// recovered is the last version that the root took with nothing committed
	// since its restore.
	recovered Version
	dispute   *dispute // nil unless the copy may be on a lost branch
	lastFork  Version  // the last lost version to be counted

	reading[S]
	updating[S, U]
	subscription
	hold
	boundedLag
	recent demand
	migrationState
	relocation
	storage[S, U]
	cacheEntry

	dirty, blocked bool
}

// replica returns the record of an object, which it makes if need be, and
// marks it for the next Flush.
func (c *core[S, U]) replica(id ID) *replica[S, U] {
	r := c.replicas[id]
	if r == nil {
		empty := c.describe(c.config.Type.Empty(id))
		r = &replica[S, U]{id: id, snapshot: empty, asOf: never, written: c.clock, storage: newStorage[S, U]()}
		c.replicas[id] = r
	}
	c.touch(r)
	return r
}

func (r *replica[S, U]) held() bool { return r.Version.Number > 0 }

// busy reports whether anything waits on the replica.
func (r *replica[S, U]) busy() bool {
	waiting := len(r.waiters) + len(r.queue) + len(r.pipeline) + len(r.rounds) +
		len(r.pendingSubscribers) + len(r.missing)
	return waiting > 0 || r.subscribing != nil || r.migrating() || r.dispute != nil
}

func (c *core[S, U]) hosts(r *replica[S, U]) bool {
	return r.hosted || c.root && r.below == nil
}

// receivesPushes reports whether every update that the root commits is pushed here.
func (c *core[S, U]) receivesPushes(r *replica[S, U]) bool {
	return c.root || r.everywhere || r.subscribed
}

// current reports whether, for as long as the lease holds, no update can be
// acknowledged that this proxy lacks.
func (cp *copies[S, U]) current(r *replica[S, U]) bool {
	if cp.recovery.mayBeBehind(r) {
		return false
	}
	if r.HostCommits {
		return cp.hosts(r) && !cp.leases.awaitingOld()
	}
	return cp.receivesPushes(r)
}

// authoritative reports whether this is the one copy in charge of the object now.
// A new root cannot be sure of that while an earlier root's leases run, unless
// only a root can host the object and the earlier one has surely stopped.
func (cp *copies[S, U]) authoritative(r *replica[S, U]) bool {
	onlyAtRoot := r.Anchored || !r.held()
	unrivalled := !cp.leases.awaitingOld() || onlyAtRoot && !cp.leases.mayHaveRival()
	return cp.hosts(r) && cp.leases.leased() && unrivalled && !cp.recovery.mayBeBehind(r)
}

// asOf returns the latest time at which the copy is known to have held every
// acknowledged update.
func (cp *copies[S, U]) asOf(r *replica[S, U]) time.Duration {
	if cp.current(r) {
		return max(r.asOf, cp.leases.lastLeased())
	}
	return r.asOf
}

// toward returns the neighbour in whose direction the host is, if any.
func (c *core[S, U]) toward(r *replica[S, U]) *session {
	switch {
	case c.hosts(r):
		return nil
	case r.below != nil:
		return r.below
	}
	return c.parent
}
