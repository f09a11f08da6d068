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

// A core is what all parts of a node share: the time, the neighbours, the table
// of replicas and the output. It calls none of them.
type core[S, U any] struct {
	config Config[S, U]
	now    time.Duration
	clock  Stamp
	tags   uint64 // the last tag given to a message that expects an answer

	// surveyed says that the caller places objects, and so wants their load metered.
	surveyed bool
	// evictedLoad has the copies that were sent of objects evicted since the last survey.
	evictedLoad Load

	root bool
	tree

	replicas map[ID]*replica[S, U]
	// dirty replicas are looked at by the next Flush. Blocked ones are looked at
	// again whenever time, or a change of links or lease, may have freed them.
	dirty, blocked []*replica[S, U]

	out      Output[S, U]
	flushed  bool // out has been handed to the caller
	counters Counters
	flows    flows
}

// input marks the arrival of a message or request. No two share an instant, so
// comparing times tells whether a read came before a poll was sent.
func (c *core[S, U]) input() {
	c.reclaimOutput()
	c.now++
}

// reclaimOutput reuses the last Output's memory.
func (c *core[S, U]) reclaimOutput() {
	if !c.flushed {
		return
	}
	c.flushed = false
	o := &c.out
	c.out = Output[S, U]{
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
// follows from it is worked out in one place, by [Node.reviewDirty].
func (c *core[S, U]) touch(r *replica[S, U]) {
	if !r.dirty {
		r.dirty = true
		c.dirty = append(c.dirty, r)
	}
}

func (c *core[S, U]) touchBlocked() {
	for _, r := range c.blocked {
		r.blocked = false
		c.touch(r)
	}
	c.blocked = emptied(c.blocked)
}

func (c *core[S, U]) tag() uint64 {
	c.tags++
	return c.tags
}

// inOrder returns all replicas in an order that does not depend on the run.
func (c *core[S, U]) inOrder() []*replica[S, U] {
	return slices.SortedFunc(maps.Values(c.replicas), func(a, b *replica[S, U]) int {
		return compareIDs(a.id, b.id)
	})
}

// findOrAdd returns the element of a list that matches, which is fresh if none did.
func findOrAdd[T any](list *[]T, matches func(T) bool, fresh T) *T {
	i := slices.IndexFunc(*list, matches)
	if i < 0 {
		i = len(*list)
		*list = append(*list, fresh)
	}
	return &(*list)[i]
}
