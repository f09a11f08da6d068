package overlay

// A reader may have seen a version that the host lacks. Mostly that is on its way, and the
// read waits for it. But it may have been lost, with a host's branch or in a restore.

// floorChecksPerLease sets how long a host waits for such a version before it asks the root.
const floorChecksPerLease = 30

// floorIsLost reports whether the host should stop waiting for a version that a
// reader has seen. A host that orders the updates itself lacks none but the
// lost. To any other, whatever is committed comes within a lease.
func (rd *reads[S, U]) floorIsLost(r *replica[S, U], w *waiter) bool {
	waitedEnough := rd.root || r.HostCommits || w.floorChecked || rd.now > w.arrived+plusDrift(rd.leases.length())
	return rd.copies.authoritative(r) && !rd.copies.mayLackOwn(r) && waitedEnough
}

// mayLackOwn reports whether an update that was ordered here may have been shown elsewhere
// first. A root group's next leader finds it in the log, even if this one's write has failed.
func (cp *copies[S, U]) mayLackOwn(r *replica[S, U]) bool {
	return len(r.pipeline) > 0 || cp.leases.mayBeReplaced() && r.diskIsBehind()
}

// checkFloors has a host below the root wait for all pushes, to learn within a round trip that a
// version is lost. A lease would be too long: each proxy on a reader's way may have to ask in turn.
func (rd *reads[S, U]) checkFloors(r *replica[S, U]) {
	if !r.hosted || r.floorCheck != nil && !r.floorCheck.done {
		return
	}
	var ahead []*waiter
	for _, w := range r.waiters {
		if w.floor > r.Version.Number && !w.floorChecked {
			ahead = append(ahead, w)
		}
	}
	if len(ahead) == 0 || !rd.copies.authoritative(r) {
		return
	}
	if due := ahead[0].arrived + rd.leases.length()/floorChecksPerLease; rd.now < due {
		rd.pacer.wakeAt(r, due)
		return
	}
	q := rd.requests.openOwn(rd.leases.length())
	if q == nil {
		return
	}
	r.floorCheck = q
	rd.causal.afterSettling(q, func() {
		rd.requests.retire(q)
		for _, w := range ahead {
			w.floorChecked = true
		}
		rd.touch(r)
	})
}
