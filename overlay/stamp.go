package overlay

import (
	"cmp"
	"math"
)

// A Stamp is a Lamport time. A client that passes the latest stamp that it was
// given to each request has sequential consistency at level [Cluster].
type Stamp struct {
	// Term is raised by the root alone: its high half when a root starts, its
	// low half when stamps may have been made that the root never saw.
	Term  uint64
	Count uint64
}

// Compare returns -1, 0 or +1 as s is before, equal to or after other.
func (s Stamp) Compare(other Stamp) int {
	return cmp.Or(cmp.Compare(s.Term, other.Term), cmp.Compare(s.Count, other.Count))
}

func later(a, b Stamp) Stamp {
	if a.Compare(b) < 0 {
		return b
	}
	return a
}

// maxLeap is how far a client's stamp may move the clock. Honest stamps are far
// closer, and forged ones cannot run the counter out.
const maxLeap = 1 << 24

// stamp returns the Lamport time of a new event.
func (c *core[S, U]) stamp() Stamp {
	if c.clock.Count < math.MaxUint64 {
		c.clock.Count++
	}
	return c.clock
}

// observe moves the clock past a neighbour's stamp.
func (c *core[S, U]) observe(s Stamp) {
	if s.Term > c.clock.Term {
		c.announce = true
	}
	c.clock = later(c.clock, s)
	c.stamp()
}

// raiseTerm puts the root's clock ahead of every other.
func (c *core[S, U]) raiseTerm() {
	c.observe(Stamp{Term: c.clock.Term + 1, Count: c.clock.Count})
}
