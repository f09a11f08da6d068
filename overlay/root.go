package overlay

import "time"

// LimitLease is for a root that another can replace while it still runs, such as
// the leader of a Raft group. It says that no later root had begun at a time, and
// so gives this one a lease from then. Call it with [Node.Lead] and several times
// a lease after that. Without it, a root's lease never ends.
func (n *Node[S, U]) LimitLease(confirmed time.Duration) {
	n.input()
	n.leases.replaceable = true
	if !n.leases.leased() {
		n.touchBlocked()
	}
	n.leases.end = confirmed + minusDrift(n.leases.rootLength)
	n.leases.served = n.leases.end
}

// lead gives a root a lease without end. Those of earlier roots may run for as long as wait.
func (ls *leases[S, U]) lead(wait time.Duration) {
	ls.oldLeasesEnd = ls.now + plusDrift(wait)
	ls.rootLength = ls.config.Lease
	ls.end, ls.served = forever, forever
}

// awaitOldUntil makes the wait for the leases of earlier roots last until a time at least.
func (ls *leases[S, U]) awaitOldUntil(t time.Duration) { ls.oldLeasesEnd = max(ls.oldLeasesEnd, t) }

// awaitingOld reports whether some proxy may still hold a lease from an earlier root.
func (ls *leases[S, U]) awaitingOld() bool { return ls.now < ls.oldLeasesEnd }

// mayHaveRival reports whether an earlier root may even be running still.
func (ls *leases[S, U]) mayHaveRival() bool { return ls.replaceable && ls.awaitingOld() }
