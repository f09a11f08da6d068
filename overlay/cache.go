package overlay

import (
	"container/list"
	"time"
)

// A cache bounds how many objects a proxy holds on demand.
type cache[S, U any] struct {
	*core[S, U]
	copies        *copies[S, U]
	disk          *disk[S, U]
	leases        *leases[S, U]
	subscriptions *subscriptions[S, U]

	// evictable holds the replicas that may be evicted, least recently read first.
	evictable list.List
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

// cacheEntry is a replica's place in the cache.
type cacheEntry struct {
	element                       *list.Element
	countedPinned, countedRelayed bool
}

func (c *cache[S, U]) size() int { return c.evictable.Len() + c.pinned }

func (c *cache[S, U]) used(r *replica[S, U]) {
	if r.element != nil {
		c.evictable.MoveToBack(r.element)
	}
}

// pinned reports whether other proxies rely on this copy, or are about to.
func (r *replica[S, U]) pinned() bool {
	return r.hosted || r.expectsHandover() || r.servesChildren() || len(r.pendingSubscribers) > 0
}

// countHosted is for a replica that is about to be hosted here, or not.
func (c *cache[S, U]) countHosted(r *replica[S, U], hosted bool) {
	counted := r.hosted
	recount(&c.hosted, &counted, hosted)
}

func (c *cache[S, U]) mayHost() bool { return c.hosted < c.config.Migration.MaxHosted }

// relaying reports whether some object commits at a host below.
func (c *cache[S, U]) relaying() bool { return c.relayed > 0 }

// floorOf returns the version at which an object was lately evicted, or zero.
func (c *cache[S, U]) floorOf(id ID) uint64 { return c.floors[id].number }

func (c *cache[S, U]) dropFloor(id ID) { delete(c.floors, id) }

// retireFloor deletes an evicted copy now, if a settled version has made it needless.
func (c *cache[S, U]) retireFloor(id ID, settled uint64) {
	if f, ok := c.floors[id]; ok && f.number <= settled {
		delete(c.floors, id)
		c.disk.remove(id)
	}
}

// takeFirst makes a copy of a delta that came with no poll, unless there is one, or a later one was evicted.
func (c *cache[S, U]) takeFirst(r *replica[S, U], d delta[S, U], number uint64) error {
	if r.held() || c.receivesPushes(r) || number < c.floorOf(r.id) {
		return nil
	}
	return c.copies.absorb(r, d, false)
}

// mayPin keeps half of the cache free for this proxy's own readers.
func (c *cache[S, U]) mayPin(r *replica[S, U]) bool {
	return r.pinned() || c.root || c.pinned < c.config.CacheLimit/2
}

// account brings the cache's books up to date, and forgets an object that
// turned out not to exist.
func (c *cache[S, U]) account(r *replica[S, U]) {
	// A pinned object counts even while it is everywhere: if its policy changed,
	// it could not be evicted.
	pinned := !c.root && r.pinned()
	evictable := !c.root && !pinned && !r.everywhere && r.held()
	recount(&c.pinned, &r.countedPinned, pinned)
	recount(&c.relayed, &r.countedRelayed, r.below != nil && r.HostCommits)
	switch {
	case evictable && r.element == nil:
		r.element = c.evictable.PushBack(r)
	case !evictable && r.element != nil:
		c.evictable.Remove(r.element)
		r.element = nil
	}
	if !r.held() && !r.pinned() && c.idle(r) {
		c.forget(r)
	}
}

// idle reports whether nothing waits on a replica, and it waits for nothing.
func (c *cache[S, U]) idle(r *replica[S, U]) bool {
	return !r.busy() && len(r.polls) == 0 && c.disk.atRest(r)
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
func (c *cache[S, U]) evict() {
	for e := c.evictable.Front(); e != nil && c.size() > c.config.CacheLimit; {
		r := e.Value.(*replica[S, U])
		e = e.Next()
		if !c.idle(r) {
			continue
		}
		if r.subscribed {
			c.subscriptions.unsubscribe(r)
		}
		if r.lagTag != 0 {
			c.subscriptions.cancelLagBound(r)
		}
		c.evictable.Remove(r.element)
		c.floors[r.id] = floor{r.id, r.Version.Number, c.now + 2*c.leases.length()}
		c.evicted = append(c.evicted, c.floors[r.id])
		c.counters.Evictions++
		c.meterEviction(r)
		c.forget(r)
	}
}

func (c *cache[S, U]) forget(r *replica[S, U]) {
	c.copies.clearLog(r)
	delete(c.replicas, r.id)
	if r.wasShown() {
		c.out.Copies = append(c.out.Copies, Copy[S]{Object: r.id, Evicted: true, AsOf: never})
	}
}

func (c *cache[S, U]) expireFloors() {
	for ; len(c.evicted) > 0 && c.evicted[0].until <= c.now; c.evicted = c.evicted[1:] {
		if f := c.evicted[0]; c.floors[f.object] == f {
			delete(c.floors, f.object)
			c.disk.remove(f.object)
		}
	}
}
