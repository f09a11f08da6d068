package overlay

import (
	"slices"
	"time"
)

// A hold is a replica's part in subscriptions that the caller asks for.
type hold struct {
	heldUntil time.Duration
	// readsSeen counts the reads that a subscription would answer.
	readsSeen uint64
}

// Usage is what a proxy has seen of an object to which it subscribes on demand.
type Usage struct {
	Object ID
	// Reads counts those, from clients and from neighbours' polls, that a
	// subscription would answer.
	Reads uint64
	// Version is the copy's number. Its growth counts the updates.
	Version uint64
}

// DrainUsage returns, in order of ID, the objects that are subscribed to or have
// been read since the last call. An object's count is lost if it is evicted.
func (n *Node[S, U]) DrainUsage() (usage []Usage) {
	for id, r := range n.replicas {
		if n.onDemand(r) && r.held() && (r.subscribed || r.readsSeen > 0) {
			usage = append(usage, Usage{id, r.readsSeen, r.Version.Number})
		}
		r.readsSeen = 0
	}
	slices.SortFunc(usage, func(a, b Usage) int { return compareIDs(a.Object, b.Object) })
	return usage
}

// Hold subscribes to an object, which it fetches if need be, and until a time
// lets no run of updates end the subscription. It is a hint, to be repeated: it
// is lost if the object is evicted, or cannot be fetched now.
func (n *Node[S, U]) Hold(id ID, until time.Duration) {
	n.input()
	if r := n.replica(id); n.onDemand(r) {
		r.heldUntil = until
		n.cache.used(r)
	}
}

// Release ends a hold. It ends the subscription too, however that began, unless
// recent reads earn it or other proxies rely on it.
func (n *Node[S, U]) Release(id ID) {
	n.input()
	r := n.replicas[id]
	if r == nil || !n.onDemand(r) {
		return
	}
	r.heldUntil = 0
	if d := n.demand(r); r.subscribed && !r.pinned() && d.reads <= d.writes+margin {
		n.subscriptions.unsubscribe(r)
		n.touch(r)
	}
}

// onDemand reports whether it is this proxy's choice to subscribe.
func (c *core[S, U]) onDemand(r *replica[S, U]) bool {
	return !c.root && !r.everywhere && !r.HostCommits
}
