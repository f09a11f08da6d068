package overlay

import "time"

// A Node is one proxy of the tree. It is not safe for concurrent use.
type Node[S, U any] struct {
	*core[S, U]

	sessions      sessions[S, U]
	leases        leases[S, U]
	conduct       conduct[S, U]
	probations    probations[S, U]
	requests      requests[S, U]
	disk          disk[S, U]
	cache         cache[S, U]
	copies        copies[S, U]
	reads         reads[S, U]
	updates       updates[S, U]
	pushes        pushes[S, U]
	subscriptions subscriptions[S, U]
	migration     migration[S, U]
	transactions  transactions[S, U]
	causal        causal[S, U]
	recovery      recovery[S, U]
	forks         forks[S, U]
	excerpts      excerpts[S, U]
	interests     interests[S, U]
}

// New returns a node that holds nothing and has no place in a tree. Give it
// what its disk holds with [Node.Restore], and then call [Node.Lead] or
// [Node.Attach].
func New[S, U any](config Config[S, U]) *Node[S, U] {
	c := &core[S, U]{
		config:   config.withDefaults(),
		tree:     tree{links: map[Link]*neighbour{}},
		replicas: map[ID]*replica[S, U]{},
	}
	// The parts call each other, so each is given the place of those that it uses.
	n := new(Node[S, U])
	*n = Node[S, U]{
		core: c,
		sessions: sessions[S, U]{
			core:    c,
			conduct: &n.conduct, copies: &n.copies, disk: &n.disk, leases: &n.leases, migration: &n.migration,
			pushes: &n.pushes, requests: &n.requests, updates: &n.updates,
		},
		leases: leases[S, U]{
			core: c, rootLength: c.config.Lease, end: never, served: never, oldLeasesEnd: never,
			conduct: &n.conduct, disk: &n.disk, probations: &n.probations,
			pushes: &n.pushes, recovery: &n.recovery, sessions: &n.sessions,
		},
		conduct: conduct[S, U]{
			core:   c,
			leases: &n.leases, probations: &n.probations,
		},
		probations: probations[S, U]{
			core:   c,
			leases: &n.leases,
		},
		requests: requests[S, U]{
			core:         c,
			transactions: &n.transactions,
		},
		disk: disk[S, U]{
			core:  c,
			cache: &n.cache, copies: &n.copies, interests: &n.interests, updates: &n.updates,
		},
		cache: cache[S, U]{
			core: c, floors: map[ID]floor{},
			copies: &n.copies, disk: &n.disk, leases: &n.leases, subscriptions: &n.subscriptions,
		},
		copies: copies[S, U]{
			core: c,
			disk: &n.disk, leases: &n.leases, recovery: &n.recovery,
		},
		reads: reads[S, U]{
			core:  c,
			cache: &n.cache, causal: &n.causal, copies: &n.copies, disk: &n.disk,
			forks: &n.forks, interests: &n.interests, leases: &n.leases, pushes: &n.pushes, requests: &n.requests,
		},
		updates: updates[S, U]{
			core:   c,
			copies: &n.copies, disk: &n.disk, leases: &n.leases, migration: &n.migration,
			pushes: &n.pushes, recovery: &n.recovery, requests: &n.requests, transactions: &n.transactions,
		},
		pushes: pushes[S, U]{
			core:    c,
			conduct: &n.conduct, disk: &n.disk, forks: &n.forks, leases: &n.leases, subscriptions: &n.subscriptions,
		},
		subscriptions: subscriptions[S, U]{
			core:  c,
			cache: &n.cache, copies: &n.copies, disk: &n.disk, forks: &n.forks,
			leases: &n.leases, pushes: &n.pushes, recovery: &n.recovery,
		},
		migration: migration[S, U]{
			core:  c,
			cache: &n.cache, copies: &n.copies, disk: &n.disk, forks: &n.forks,
			leases: &n.leases, subscriptions: &n.subscriptions,
		},
		transactions: transactions[S, U]{
			core: c, forwarded: map[uint64]*multiRequest[S, U]{},
			cache:  &n.cache,
			copies: &n.copies, disk: &n.disk, leases: &n.leases, pushes: &n.pushes,
			reads: &n.reads, recovery: &n.recovery, requests: &n.requests, updates: &n.updates,
		},
		causal: causal[S, U]{
			core:   c,
			leases: &n.leases, transactions: &n.transactions,
		},
		recovery: recovery[S, U]{
			core: c, holdEnd: never,
			copies: &n.copies, disk: &n.disk, forks: &n.forks, leases: &n.leases,
			pushes: &n.pushes,
		},
		forks: forks[S, U]{
			core:  c,
			cache: &n.cache, copies: &n.copies, disk: &n.disk, leases: &n.leases,
			pushes: &n.pushes, recovery: &n.recovery,
		},
		excerpts: excerpts[S, U]{
			core:  c,
			cache: &n.cache, causal: &n.causal, disk: &n.disk, interests: &n.interests,
			leases: &n.leases, reads: &n.reads, requests: &n.requests,
		},
		interests: interests[S, U]{
			core: c, byObject: map[ID]interest{},
			copies: &n.copies, leases: &n.leases,
		},
	}
	return n
}

// Restore gives the node a state from its disk, and any number of the steps
// that led up to it.
func (n *Node[S, U]) Restore(id ID, state S, recent []Step[U]) {
	r := n.replica(id)
	r.snapshot = n.describe(state)
	r.installed = n.now
	r.markSaved()
	r.everywhere = r.Everywhere
	for _, s := range recent {
		n.copies.record(r, s)
	}
}

// Lead makes the node the root. The term must be higher than that of any
// earlier root. Leases that earlier roots gave may run for as long as wait, and
// the node acknowledges nothing until then. With [Node.LimitLease] it commits nothing either.
func (n *Node[S, U]) Lead(term uint32, wait time.Duration) {
	n.root = true
	n.path = []ID{n.config.Self}
	n.leases.lead(wait)
	n.observe(Stamp{Term: uint64(term) << 32})
	for _, r := range n.inOrder() {
		r.everywhere = r.Everywhere
		r.written = n.clock
		n.touch(r)
	}
}

// Advance tells the node the time, which is never negative and never goes back.
func (n *Node[S, U]) Advance(now time.Duration) {
	n.reclaimOutput()
	wasWaiting := n.leases.awaitingOld()
	n.now = max(n.now, now)
	n.conduct.noteTurn()
	n.leases.expireChildren()
	if wasWaiting && !n.leases.awaitingOld() {
		if n.recovery.restored() {
			n.raiseTerm() // the backup's term is an old one
		}
		for _, r := range n.inOrder() {
			n.touch(r)
		}
	}
}

// Flush acts on all inputs so far, and returns what the caller must do.
func (n *Node[S, U]) Flush() Output[S, U] {
	n.reclaimOutput()
	n.requests.expireRequests()
	if n.leases.beat() {
		n.onBeat()
	}
	n.reads.touchPaced()
	n.causal.startEarly()
	n.sessions.acceptChildren()
	n.sessions.tellRegions()
	for again := true; again; again = n.disk.startWrite() {
		n.transactions.placeQueued()
		n.excerpts.sendQueued()
		n.reviewDirty()
		n.cache.evict()
	}
	n.conduct.blameLost()
	n.leases.renewChildren()
	n.out.Lease = n.leases.servedUntil()
	n.out.Wake = n.wake()
	n.flushed = true
	return n.out
}

// reviewDirty does all that can now be done for each dirty replica.
func (n *Node[S, U]) reviewDirty() {
	for i := 0; i < len(n.dirty); i++ { // the loop may append
		r := n.dirty[i]
		r.dirty = false
		if n.replicas[r.id] != r {
			continue
		}
		n.recovery.fetchMissing(r)
		n.forks.reviewDispute(r)
		n.pushes.finishRounds(r)
		n.updates.placeSubmissions(r)
		n.interests.catchUp(r)
		n.disk.saveWithheld(r)
		n.reads.serveWaiters(r)
		n.migration.migrate(r)
		n.subscriptions.reviewSubscription(r)
		n.subscriptions.reviewLagBound(r)
		n.disk.publish(r)
		n.cache.account(r)
		if r.busy() && !r.blocked {
			r.blocked = true
			n.blocked = append(n.blocked, r)
		}
	}
	n.dirty = emptied(n.dirty)
}

// onBeat does the node's periodic work.
func (n *Node[S, U]) onBeat() {
	for _, s := range n.children {
		s.fade()
	}
	n.touchBlocked()
	n.cache.expireFloors()
	n.probations.tidy()
	n.excerpts.tidy()
	n.interests.tidy()
	n.disk.retryWrites()
}

func (n *Node[S, U]) wake() time.Duration {
	if n.transactions.hasUntried() {
		return n.now
	}
	return min(n.leases.nextDeadline(), n.requests.nextDeadline(), n.reads.pacer.deadline())
}
