package overlay

import (
	"cmp"
	"math"
	"time"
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
func (n *Node[S, U]) stamp() Stamp {
	if n.clock.Count < math.MaxUint64 {
		n.clock.Count++
	}
	return n.clock
}

// observe moves the clock past a neighbour's stamp.
func (n *Node[S, U]) observe(s Stamp) {
	if s.Term > n.clock.Term {
		n.announce = true
	}
	n.clock = later(n.clock, s)
	n.stamp()
}

// raiseTerm puts the root's clock ahead of every other.
func (n *Node[S, U]) raiseTerm() {
	n.observe(Stamp{Term: n.clock.Term + 1, Count: n.clock.Count})
}

// An early request bears a stamp from a term that has not reached this proxy.
type early struct {
	term  uint64
	until time.Duration
	start func()
}

// afterStamp starts a client's request once the clock is past its stamp. A
// stamp that the tree cannot have made is not believed.
func (n *Node[S, U]) afterStamp(q *request, s Stamp, start func(believed bool)) {
	begin := func() {
		believed := s.Term < n.clock.Term ||
			s.Term == n.clock.Term && (s.Count <= n.clock.Count || s.Count-n.clock.Count <= maxLeap)
		if believed {
			n.observe(s)
		}
		if !q.done {
			start(believed)
		}
	}
	if s.Term <= n.clock.Term || n.root {
		begin()
		return
	}
	n.early = append(n.early, early{s.Term, min(q.deadline, n.now+n.leaseLength), begin})
}

// startEarly starts the requests whose term has come, or would have by now.
func (n *Node[S, U]) startEarly() {
	waiting := n.early[:0]
	for _, e := range n.early {
		if e.term <= n.clock.Term || e.until <= n.now {
			e.start()
		} else {
			waiting = append(waiting, e)
		}
	}
	clear(n.early[len(waiting):])
	n.early = waiting
}
