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

// trimmed is the part of d that has surely not passed on any other clock.
func trimmed(d time.Duration) time.Duration { return d - d/driftDivisor }

// padded is a wait after which d has surely passed on every other clock.
func padded(d time.Duration) time.Duration { return d + d/driftDivisor }

// leases is a node's own lease. While it holds, no update that is pushed to
// this proxy is acknowledged before the proxy has it.
type leases struct {
	leaseLength time.Duration // as set at the root
	lease       time.Duration
	// servedLease is the lease as of the states that are saved and published.
	servedLease time.Duration
	// epoch counts how often the lease was given up.
	epoch uint64
	// claimed is the last epoch in which the node told the root what it holds.
	claimed uint64
	// unsupportedEpoch is the last in which an appeal met an earlier release.
	unsupportedEpoch uint64
	nextBeat         time.Duration
	// announce is set when children should hear from us whatever their leases.
	announce bool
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
	receipts          []receipt
	lastReceipt       uint64
}

// parentLease is the child's record of a session.
type parentLease struct {
	// echo is the parent's time on the last renewal that has taken effect.
	echo    time.Duration
	beating bool
	// These are as of the last renewal.
	connected, leaving bool
}

func (n *Node[S, U]) leased() bool { return n.now < n.lease }

// beat does the node's periodic work. Its cost on the wire is per link,
// however many objects there are.
func (n *Node[S, U]) beat() {
	if n.now < n.nextBeat {
		return
	}
	n.nextBeat = n.now + n.leaseLength/beatsPerLease
	if s := n.parent; s != nil && s.beating {
		n.send(s, ID{}, &heartbeat{sent: n.now, echo: s.echo})
	}
	for _, s := range n.children {
		s.fade()
	}
	n.touchBlocked()
	n.expireFloors()
	n.retryWrites()
}

// onHeartbeat renews a child's lease, unless the child is far behind with what
// we sent it: it would then hold up every write for as long as it lagged.
func (n *Node[S, U]) onHeartbeat(s *session, m *heartbeat) {
	s.beatSent, s.beatCame = m.sent, n.now
	s.prompt = n.now-m.echo <= n.leaseLength*2/3
	n.renew(s)
}

// grantable returns the end of the longest lease that the child may be given.
// It counts from the heartbeat, and never outlasts our own.
func (n *Node[S, U]) grantable(s *session) time.Duration {
	if end := min(s.beatCame+n.leaseLength, n.lease); s.prompt && end > n.now {
		return end
	}
	return never
}

func (n *Node[S, U]) renew(s *session) {
	m := &renewal{caughtUp: s.caughtUp, beat: s.beatSent, length: n.leaseLength, at: n.now, path: n.path}
	m.connected, m.leaving = n.connected(), n.leaving
	if end := n.grantable(s); end != never {
		m.duration = end - s.beatCame
		s.leaseEnd, s.granted = max(s.leaseEnd, end), end
	}
	n.send(s, ID{}, m)
}

// renewChildren passes a longer lease on without waiting for heartbeats.
// Otherwise each level of the tree would lose a beat, and deep leases would
// shrink to nothing.
func (n *Node[S, U]) renewChildren() {
	worthwhile := n.leaseLength / beatsPerLease / 2
	if n.toldConnected != n.connected() {
		n.toldConnected, n.announce = n.connected(), true
	}
	for _, s := range n.children {
		if s.open && (n.announce || n.grantable(s) > s.granted+worthwhile) {
			n.renew(s)
		}
	}
	n.announce = false
}

func (n *Node[S, U]) onRenewal(s *session, m *renewal) error {
	if slices.Contains(m.path, n.config.Self) || len(m.path) >= maxDepth {
		return errCycle
	}
	if m.beat > n.now || m.length <= 0 || m.length > maxLease || m.duration > m.length {
		return errProtocol
	}
	if !s.open || !n.leased() {
		n.touchBlocked()
		n.regionsChanged = true
	}
	s.open, s.connected, s.leaving = true, m.connected, m.leaving
	n.leaseLength = m.length
	if m.connected && n.claimed != n.epoch {
		n.claim(s)
	}
	if above := n.path[:max(len(n.path)-1, 0)]; !slices.Equal(above, m.path) {
		n.path = append(slices.Clone(m.path), n.config.Self)
		n.announce = true
	}
	if m.duration > 0 {
		n.lease = max(n.lease, m.beat+trimmed(m.duration))
	}
	if !m.caughtUp {
		return nil
	}
	lease, epoch := n.lease, n.epoch
	n.afterSaves(func() {
		if epoch == n.epoch {
			n.servedLease = max(n.servedLease, lease)
		}
		if !s.beating {
			s.beating, n.nextBeat = true, n.now
		}
		s.echo = m.at
	})
	return nil
}

// expireChildren stops waiting for children whose leases have ended.
func (n *Node[S, U]) expireChildren() {
	for i := len(n.children) - 1; i >= 0; i-- {
		s := n.children[i]
		n.expireReceipts(s, n.now)
		if s.leaseEnd != never && s.leaseEnd <= n.now {
			n.send(s, ID{}, &reset{})
			n.endChild(s)
		}
	}
}

func (s *session) nextDeadline() time.Duration {
	switch {
	case len(s.receipts) > 0:
		return s.receipts[0].deadline
	case s.leaseEnd != never:
		return s.leaseEnd
	}
	return forever
}
