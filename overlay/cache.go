package overlay

import (
	"container/list"
	"time"
)

// A cache bounds how many objects a proxy holds on demand.
type cache[S, U any] struct {
	// loose holds the replicas that may be evicted, least recently read first.
	loose list.List
	// pinned counts those that other proxies rely on, and hosted those that
	// have migrated here.
	pinned, hosted int
	// relayed counts those that commit at a host below.
	relayed int
	floors  map[ID]floor
	evicted []floor // in the order that they end
}

// A floor keeps an evicted object from coming back older. It can go once every
// leased proxy has that version; so can the copy on disk, which is the floor
// after a restart.
type floor struct {
	object ID
	number uint64
	until  time.Duration
}

// residence is a replica's place in the cache.
type residence struct {
	element                       *list.Element
	countedPinned, countedRelayed bool
}

func (c *cache[S, U]) size() int { return c.loose.Len() + c.pinned }

func (c *cache[S, U]) used(r *replica[S, U]) {
	if r.element != nil {
		c.loose.MoveToBack(r.element)
	}
}

// pinned reports whether other proxies rely on this copy, or are about to.
func (r *replica[S, U]) pinned() bool {
	return r.hosted || r.expected || r.below != nil || len(r.subscribers)+len(r.askers)+len(r.laggards) > 0
}

// mayPin keeps half of the cache free for this proxy's own readers.
func (n *Node[S, U]) mayPin() bool {
	return n.root || n.cache.pinned < n.config.CacheLimit/2
}

// classify brings the cache's books up to date, and forgets an object that
// turned out not to exist.
func (n *Node[S, U]) classify(r *replica[S, U]) {
	c := &n.cache
	// A pinned object counts even while it is everywhere: if its policy changed,
	// it could not be evicted.
	pinned := !n.root && r.pinned()
	loose := !n.root && !pinned && !r.everywhere && r.held()
	recount(&c.pinned, &r.countedPinned, pinned)
	recount(&c.relayed, &r.countedRelayed, r.below != nil && r.HostCommits)
	switch {
	case loose && r.element == nil:
		r.element = c.loose.PushBack(r)
	case !loose && r.element != nil:
		c.loose.Remove(r.element)
		r.element = nil
	}
	if !r.held() && !r.pinned() && !r.busy() && n.atRest(r) && r.poll == nil {
		n.forget(r)
	}
}

func recount(total *int, counted *bool, counts bool) {
	switch {
	case counts && !*counted:
		*total++
	case !counts && *counted:
		*total--
	}
	*counted = counts
}

// evict drops the least recently read copies that nothing waits on.
func (n *Node[S, U]) evict() {
	c := &n.cache
	for e := c.loose.Front(); e != nil && c.size() > n.config.CacheLimit; {
		r := e.Value.(*replica[S, U])
		e = e.Next()
		if r.busy() || r.poll != nil || !n.atRest(r) {
			continue
		}
		if r.subscribed {
			n.unsubscribe(r)
		}
		if r.trailTag != 0 {
			n.untrail(r)
		}
		c.loose.Remove(r.element)
		c.floors[r.id] = floor{r.id, r.Version.Number, n.now + 2*n.leaseLength}
		c.evicted = append(c.evicted, c.floors[r.id])
		n.counters.Evictions++
		n.forget(r)
	}
}

func (n *Node[S, U]) forget(r *replica[S, U]) {
	n.clearLog(r)
	delete(n.replicas, r.id)
	if r.shown.version.Number > 0 {
		n.out.Copies = append(n.out.Copies, Copy[S]{Object: r.id, Evicted: true, AsOf: never})
	}
}

func (n *Node[S, U]) expireFloors() {
	c := &n.cache
	for ; len(c.evicted) > 0 && c.evicted[0].until <= n.now; c.evicted = c.evicted[1:] {
		if f := c.evicted[0]; c.floors[f.object] == f {
			delete(c.floors, f.object)
			n.disk.deletions = append(n.disk.deletions, f.object)
		}
	}
}
