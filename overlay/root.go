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

// mayBeReplaced reports whether a later root can begin while this one runs.
func (ls *leases[S, U]) mayBeReplaced() bool { return ls.replaceable }

// mayHaveRival reports whether an earlier root may even be running still.
func (ls *leases[S, U]) mayHaveRival() bool { return ls.replaceable && ls.awaitingOld() }

// Resign ends a root's own lease, so that it gives no more. It returns the time by
// which all have ended that it, or any earlier root, has given. Do not call
// [Node.LimitLease] afterwards.
func (n *Node[S, U]) Resign() (leasesEnd time.Duration) {
	n.input()
	n.leases.revoke()
	leasesEnd = max(n.now, n.leases.oldLeasesEnd)
	for _, s := range n.children { // a child that is not listed has released its lease, or outlived it
		leasesEnd = max(leasesEnd, s.leasedUntil())
	}
	return leasesEnd
}

// ShortenWait tells a new root that all earlier leases end within a time, by the
// clock of the root just before it, which has called [Node.Resign].
func (n *Node[S, U]) ShortenWait(within time.Duration) {
	n.input()
	if !n.recovery.restored() { // its wait is also for later versions
		// The wait must end in Advance, which then releases what it held up.
		n.leases.oldLeasesEnd = min(n.leases.oldLeasesEnd, n.now+max(plusDrift(within), 1))
	}
}
