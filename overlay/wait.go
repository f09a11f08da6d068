package overlay

import "time"

// minWait is the shortest [Wait] that is reported.
const minWait = 500 * time.Millisecond

// A Wait is a time of at least half a second, ending now, for which a neighbour held
// this proxy up. It is only a report: nothing in the protocol depends on it.
type Wait struct {
	// Link may have ended since.
	Link  Link
	Since time.Duration
	Kind  WaitKind
}

// A WaitKind says what a [Wait] was for.
type WaitKind int

// The kinds of wait.
const (
	// SlowChild went on sending heartbeats, so it may have been waiting for a child of its own.
	SlowChild WaitKind = iota + 1
	// SilentChild owed a confirmation, or the answer to a read, and sent nothing.
	SilentChild
	// SilentParent answered no heartbeat, or its link ended.
	SilentParent
)

func (c *core[S, U]) reportWait(w Wait) {
	if c.now-w.Since >= minWait {
		c.out.Waits = append(c.out.Waits, w)
	}
}

// waitedForChild reports the end of a wait for a child.
func (ls *leases[S, U]) waitedForChild(s *session, since time.Duration) {
	kind := SlowChild
	if !s.open || ls.now-s.lastBeat() > ls.length()/2 {
		kind = SilentChild
	}
	ls.reportWait(Wait{s.link, since, kind})
}

// awaitParent starts a wait for the parent, unless there is one.
func (c *core[S, U]) awaitParent() {
	if c.parentWait.Link == 0 {
		c.parentWait = Wait{c.parent.link, c.now, SilentParent}
	}
}

// endParentWait is called when this parent or a later one is heard from, or is left.
func (c *core[S, U]) endParentWait() {
	if c.parentWait.Link != 0 {
		c.reportWait(c.parentWait)
		c.parentWait = Wait{}
	}
}
