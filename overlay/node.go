package overlay

import (
	"maps"
	"math"
	"slices"
	"time"
)

// Times before and after all others, which can still be added and subtracted.
const (
	never   time.Duration = math.MinInt64 / 4
	forever time.Duration = math.MaxInt64 / 4
)

// A Node is one proxy of the tree. It is not safe for concurrent use.
type Node[S, U any] struct {
	config Config[S, U]
	now    time.Duration
	clock  Stamp
	tags   uint64 // the last tag given to a message that expects an answer

	root bool
	// replaceable is set at a root whose predecessor may still be running.
	replaceable bool
	// quiet is when every lease given by an earlier root has ended.
	quiet time.Duration
	// recovered is when a restored root stops waiting to be shown later states.
	recovered time.Duration
	tree
	leases

	replicas map[ID]*replica[S, U]
	// dirty replicas are looked at by the next Flush. Blocked ones are looked at
	// again whenever time, or a change of links or lease, may have freed them.
	dirty, blocked []*replica[S, U]
	logBytes       int64
	cache          cache[S, U]
	disk           disk[S, U]

	requests requestHeap
	early    []early
	joints   joints[S, U]

	out      Output[S, U]
	flushed  bool // out has been handed to the caller
	counters Counters
}

// New returns a node that holds nothing and has no place in a tree. Give it
// what its disk holds with [Node.Restore], and then call [Node.Lead] or
// [Node.Attach].
func New[S, U any](c Config[S, U]) *Node[S, U] {
	c = c.withDefaults()
	n := &Node[S, U]{config: c, quiet: never, recovered: never, replicas: map[ID]*replica[S, U]{}}
	n.links = map[Link]*neighbour{}
	n.leases = leases{leaseLength: c.Lease, lease: never, servedLease: never}
	n.cache.floors = map[ID]floor{}
	n.joints.forwarded = map[uint64]*joint[S, U]{}
	return n
}

// Restore gives the node a state from its disk, and any number of the steps
// that led up to it.
func (n *Node[S, U]) Restore(id ID, state S, recent []Step[U]) {
	r := n.replica(id)
	r.snapshot = n.describe(state)
	r.saved, r.installed = r.snapshot, n.now
	r.everywhere = r.Everywhere
	for _, s := range recent {
		n.record(r, s)
	}
}

// Lead makes the node the root. The term must be higher than that of any
// earlier root. Leases that earlier roots gave may run for as long as wait, and
// the node acknowledges nothing until then.
func (n *Node[S, U]) Lead(term uint32, wait time.Duration) {
	n.root = true
	n.quiet = n.now + padded(wait)
	n.path = []ID{n.config.Self}
	n.leaseLength = n.config.Lease
	n.lease, n.servedLease = forever, forever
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
	wasQuiet := n.now < n.quiet
	n.now = max(n.now, now)
	n.expireChildren()
	if wasQuiet && n.now >= n.quiet {
		if n.recovered != never {
			n.raiseTerm() // the backup's term is an old one
		}
		for _, r := range n.inOrder() {
			n.touch(r)
		}
	}
}

// input marks the arrival of a message or request. No two share an instant, so
// comparing times tells whether a read came before a poll was sent.
func (n *Node[S, U]) input() {
	n.reclaimOutput()
	n.now++
}

// Flush acts on all inputs so far, and returns what the caller must do.
func (n *Node[S, U]) Flush() Output[S, U] {
	n.reclaimOutput()
	n.expireRequests()
	n.beat()
	n.startEarly()
	n.acceptChildren()
	n.tellRegions()
	for again := true; again; again = n.startWrite() {
		n.placeJoints()
		n.settle()
		n.evict()
	}
	n.renewChildren()
	n.out.Lease = n.servedLease
	n.out.Wake = n.wake()
	n.flushed = true
	return n.out
}

// reclaimOutput reuses the last Output's memory.
func (n *Node[S, U]) reclaimOutput() {
	if !n.flushed {
		return
	}
	n.flushed = false
	o := &n.out
	n.out = Output[S, U]{
		Copies: emptied(o.Copies), Replies: emptied(o.Replies), Sends: emptied(o.Sends), Drops: emptied(o.Drops),
	}
}

// emptied returns s with no elements, and lets go of it after a burst.
func emptied[T any](s []T) []T {
	if cap(s) > 4096 {
		return nil
	}
	clear(s)
	return s[:0]
}

// touch has the next Flush look at r. Handlers only record what happened; what
// follows from it is worked out in one place, by settle.
func (n *Node[S, U]) touch(r *replica[S, U]) {
	if !r.dirty {
		r.dirty = true
		n.dirty = append(n.dirty, r)
	}
}

func (n *Node[S, U]) touchBlocked() {
	for _, r := range n.blocked {
		r.blocked = false
		n.touch(r)
	}
	n.blocked = emptied(n.blocked)
}

// settle does all that can now be done for each dirty replica.
func (n *Node[S, U]) settle() {
	for i := 0; i < len(n.dirty); i++ { // the loop may append
		r := n.dirty[i]
		r.dirty = false
		if n.replicas[r.id] != r {
			continue
		}
		n.seek(r)
		n.reviewDispute(r)
		n.finishRounds(r)
		n.placeSubmissions(r)
		n.serveWaiters(r)
		n.migrate(r)
		n.reviewSubscription(r)
		n.reviewTrail(r)
		n.publish(r)
		n.classify(r)
		if r.busy() && !r.blocked {
			r.blocked = true
			n.blocked = append(n.blocked, r)
		}
	}
	n.dirty = emptied(n.dirty)
}

func (n *Node[S, U]) wake() time.Duration {
	wake := n.nextBeat
	if n.joints.due {
		return n.now
	}
	if n.quiet > n.now {
		wake = min(wake, n.quiet)
	}
	if len(n.requests) > 0 {
		wake = min(wake, n.requests[0].deadline)
	}
	for _, s := range n.children {
		wake = min(wake, s.nextDeadline())
	}
	return wake
}

func (n *Node[S, U]) tag() uint64 {
	n.tags++
	return n.tags
}

// inOrder returns all replicas in an order that does not depend on the run.
func (n *Node[S, U]) inOrder() []*replica[S, U] {
	return slices.SortedFunc(maps.Values(n.replicas), func(a, b *replica[S, U]) int {
		return compareIDs(a.id, b.id)
	})
}
