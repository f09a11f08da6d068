package overlay

import (
	"slices"
	"time"
)

const (
	maxLease = time.Minute
	// beatsPerLease is how often a child renews within one lease.
	beatsPerLease = 6
	// driftDivisor sets the margin for clocks that run at different rates: a
	// fortieth covers one that is 1% fast against one that is 1% slow.
	driftDivisor = 40
)

// minusDrift is the part of d that has surely not passed on any other clock.
func minusDrift(d time.Duration) time.Duration { return d - d/driftDivisor }

// plusDrift is a wait after which d has surely passed on every other clock.
func plusDrift(d time.Duration) time.Duration { return d + d/driftDivisor }

// leases keeps a node's own lease, and gives its children theirs. While one holds,
// no update that is pushed to that proxy is acknowledged before the proxy has it.
type leases[S, U any] struct {
	*core[S, U]
	conduct    *conduct[S, U]
	disk       *disk[S, U]
	probations *probations[S, U]
	pushes     *pushes[S, U]
	recovery   *recovery[S, U]
	sessions   *sessions[S, U]

	rootLength time.Duration // as set at the root
	end        time.Duration
	// served is the end as of the states that are saved and published.
	served time.Duration
	// revocations counts how often the lease was given up.
	revocations uint64
	nextBeat    time.Duration
	// toldConnected is what the children last heard of the way to the root.
	toldConnected bool

	// At a root, oldLeasesEnd is when every lease given by an earlier one has ended,
	// and replaceable says that the earlier one may still be running.
	oldLeasesEnd time.Duration
	replaceable  bool
}

// childLease is the parent's record of a session.
type childLease struct {
	caughtUp bool
	// The last heartbeat: when it was sent by the child's clock, when it came
	// by ours, and whether the child was keeping up.
	beatSent, beatCame time.Duration
	prompt             bool
	// leaseEnd is when every lease given to the child has ended. granted is
	// the same for those that it has not been told to give up.
	leaseEnd, granted time.Duration
}

// leasedUntil is never for a child that has had no lease.
func (l *childLease) leasedUntil() time.Duration { return l.leaseEnd }

// lastBeat returns when the child's last heartbeat came.
func (l *childLease) lastBeat() time.Duration { return l.beatCame }

// parentLease is the child's record of a session.
type parentLease struct {
	// echo is the parent's time on the last renewal that has taken effect.
	echo    time.Duration
	beating bool
}

func (ls *leases[S, U]) leased() bool { return ls.now < ls.end }

func (ls *leases[S, U]) length() time.Duration { return ls.rootLength }

// epoch names the stretch of time since the lease was last given up.
func (ls *leases[S, U]) epoch() uint64 { return ls.revocations }

// lastLeased returns the latest time, up to now, that the lease covers.
func (ls *leases[S, U]) lastLeased() time.Duration { return min(ls.now, ls.end) }

func (ls *leases[S, U]) servedUntil() time.Duration { return ls.served }

// revoke gives up the lease. Each child must be told to do the same.
func (ls *leases[S, U]) revoke() {
	ls.revocations++
	ls.end, ls.served = never, never
	for _, s := range ls.children {
		s.granted = never
	}
}

// beat sends a heartbeat if one is due, and reports whether it was. Its cost on
// the wire is per link, however many objects there are.
func (ls *leases[S, U]) beat() bool {
	if ls.now < ls.nextBeat {
		return false
	}
	ls.nextBeat = ls.now + ls.rootLength/beatsPerLease
	if s := ls.parent; s != nil && s.beating {
		ls.send(s, ID{}, &heartbeat{sent: ls.now, echo: s.echo})
		ls.awaitParent()
	}
	return true
}

// startChild opens a session at the child. It gets no lease until all that
// catchUp sends has reached it, so no write waits for that.
func (ls *leases[S, U]) startChild(s *session, catchUp func()) {
	s.childLease = childLease{leaseEnd: never, granted: never}
	ls.renew(s)
	ls.probations.tellAll(s)
	ls.conduct.onStart(s)
	catchUp()
	s.caughtUp = true
	ls.renew(s)
}

// onHeartbeat renews a child's lease, unless the child is far behind with what
// we sent it: it would then hold up every write for as long as it lagged.
func (ls *leases[S, U]) onHeartbeat(s *session, m *heartbeat) {
	lag := ls.now - m.echo
	if ls.conduct.needsNewTrial(s, lag) {
		ls.resetChild(s) // a trial's void is safe only at the start of a session
		return
	}
	ls.conduct.onHeartbeat(s, ls.now-s.beatCame, lag)
	s.beatSent, s.beatCame = m.sent, ls.now
	s.prompt = lag <= ls.rootLength*2/3
	ls.renew(s)
}

// grantable returns the end of the longest lease that the child may be given.
// It counts from the heartbeat, and never outlasts our own.
func (ls *leases[S, U]) grantable(s *session) time.Duration {
	if end := min(s.beatCame+ls.rootLength, ls.end, ls.conduct.leaseLimit(s)); s.prompt && end > ls.now {
		return end
	}
	return never
}

func (ls *leases[S, U]) renew(s *session) {
	m := &renewal{
		caughtUp: s.caughtUp, beat: s.beatSent, length: ls.rootLength, at: ls.now,
		path: ls.path, connected: ls.connected(), leaving: ls.leaving,
	}
	if end := ls.grantable(s); end != never {
		m.duration = end - s.beatCame
		s.leaseEnd, s.granted = max(s.leaseEnd, end), end
	}
	ls.send(s, ID{}, m)
}

// renewChildren passes a longer lease on without waiting for heartbeats.
// Otherwise each level of the tree would lose a beat, and deep leases would
// shrink to nothing.
func (ls *leases[S, U]) renewChildren() {
	worthwhile := ls.rootLength / beatsPerLease / 2
	if ls.toldConnected != ls.connected() {
		ls.toldConnected = ls.connected()
		ls.announce = true
	}
	for _, s := range ls.children {
		if s.open && (ls.announce || ls.grantable(s) > s.granted+worthwhile) {
			ls.renew(s)
		}
	}
	ls.announce = false
}

func (ls *leases[S, U]) onRenewal(s *session, m *renewal) error {
	if slices.Contains(m.path, ls.config.Self) || len(m.path) >= maxDepth {
		return errCycle
	}
	if m.beat > ls.now || m.length <= 0 || m.length > maxLease || m.duration > m.length {
		return errProtocol
	}
	ls.endParentWait()
	if !s.open || !ls.leased() {
		ls.touchBlocked()
		ls.regionsChanged = true
	}
	if !s.open {
		s.open = true
		ls.probations.tellAll(s)
	}
	s.connected = m.connected
	s.leaving = m.leaving
	ls.rootLength = m.length
	if m.connected && !ls.recovery.hasClaimed() {
		ls.recovery.claim(s)
	}
	if above := ls.path[:max(len(ls.path)-1, 0)]; !slices.Equal(above, m.path) {
		ls.path = append(slices.Clone(m.path), ls.config.Self)
		ls.announce = true
	}
	if m.duration > 0 {
		ls.end = max(ls.end, m.beat+minusDrift(m.duration))
	}
	if !m.caughtUp {
		return nil
	}
	lease, epoch := ls.end, ls.revocations
	ls.disk.afterSaves(func() {
		if epoch == ls.revocations {
			ls.served = max(ls.served, lease)
		}
		if !s.beating {
			s.beating = true
			ls.nextBeat = ls.now
		}
		s.echo = m.at
	})
	return nil
}

// expireChildren stops waiting for children whose leases have ended.
func (ls *leases[S, U]) expireChildren() {
	for i := len(ls.children) - 1; i >= 0; i-- {
		s := ls.children[i]
		ls.pushes.expireReceipts(s, ls.now)
		if s.leaseEnd != never && s.leaseEnd <= ls.now {
			ls.conduct.onLapse(s)
			ls.resetChild(s)
		}
	}
}

// resetChild ends the session of a child that has no lease. The child asks for another.
func (ls *leases[S, U]) resetChild(s *session) {
	ls.send(s, ID{}, &reset{})
	ls.sessions.endChild(s)
}

// nextDeadline returns when the next lease, or wait for one to end, needs attention.
func (ls *leases[S, U]) nextDeadline() time.Duration {
	next := ls.nextBeat
	if ls.awaitingOld() {
		next = min(next, ls.oldLeasesEnd)
	}
	for _, s := range ls.children {
		if s.leaseEnd != never {
			next = min(next, s.leaseEnd, s.nextReceiptDue())
		}
	}
	return next
}
