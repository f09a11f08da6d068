package overlay

import "time"

// LimitLease is for a root that another can replace while it still runs, such as
// the leader of a Raft group. It says that no later root had begun at a time, and
// so gives this one a lease from then. Call it with [Node.Lead] and several times
// a lease after that. Without it, a root's lease never ends.
func (n *Node[S, U]) LimitLease(confirmed time.Duration) {
	n.input()
	n.replaceable = true
	if !n.leased() {
		n.touchBlocked()
	}
	n.lease = confirmed + trimmed(n.leaseLength)
	n.servedLease = n.lease
}
