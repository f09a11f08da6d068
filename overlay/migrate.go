package overlay

import (
	"slices"
	"time"
)

// dwellsPerWindow sets how long a new host watches demand before it acts.
const dwellsPerWindow = 10

// migration is a replica's part in moving the host, one link at a time: the
// host offers, the neighbour accepts or refuses, and the host hands over.
type migration struct {
	recent demand
	// since is when the host last changed, or an offer was refused.
	since time.Duration
	offer *openOffer
	// expected keeps the copy that we named in accepting an offer.
	expected      bool
	expectedUntil time.Duration
}

type openOffer struct {
	to       *session
	tag      uint64
	accepted bool
	have     Version
}

func (m *migration) restartMigration(now time.Duration) {
	m.since, m.offer, m.expected = now, nil, false
	m.recent.sources, m.recent.unsent = nil, 0
}

// migrate takes the host's next step toward demand.
func (n *Node[S, U]) migrate(r *replica[S, U]) {
	r.expected = r.expected && n.now < r.expectedUntil
	if r.offer != nil && !r.offer.to.open {
		r.offer = nil
	}
	c := n.config.Migration
	r.astray = n.hosts(r) && !n.lawful(r)
	if !n.authoritative(r) || !r.held() || r.Anchored || n.now < r.subscribersEnd {
		r.offer = nil
		return
	}
	switch {
	case r.offer != nil && r.offer.accepted:
		n.handOver(r)
	case r.offer == nil && r.astray:
		n.lodge(r)
	case r.offer == nil && r.Size <= c.MaxSize && n.now >= r.since+c.Window/dwellsPerWindow:
		if to := n.demand(r).dominant(c.Threshold); to != nil && to.open && r.allows(to.region) {
			n.makeOffer(r, to)
		}
	}
}

func (n *Node[S, U]) makeOffer(r *replica[S, U], to *session) {
	r.offer = &openOffer{to: to, tag: n.tag()}
	n.send(to, r.id, &offer{tag: r.offer.tag})
}

func (n *Node[S, U]) onOffer(s *session, id ID, m *offer) {
	r := n.replica(id)
	hasRoom := (r.pinned() || n.mayPin()) && n.cache.hosted < n.config.Migration.MaxHosted
	accept := n.leased() && n.toward(r) == s && hasRoom && r.dispute == nil
	if accept {
		r.expected, r.expectedUntil = true, n.now+n.leaseLength
		n.classify(r)
	}
	n.send(s, id, &offerReply{tag: m.tag, accepted: accept, have: r.Version})
}

func (n *Node[S, U]) onOfferReply(id ID, m *offerReply) {
	r := n.replicas[id]
	if r == nil || r.offer == nil || r.offer.tag != m.tag {
		return
	}
	r.offer.accepted, r.offer.have = m.accepted, m.have
	// A child that is ahead of us must not show readers a version that we could
	// lack when it hands the object back.
	ahead := r.offer.to != n.parent && !r.HostCommits && m.have.Number > r.Version.Number
	if ahead && (n.root || r.astray) {
		n.askToRecheck(r.offer.to, r) // or else it would never take the object
	}
	if !m.accepted || ahead {
		r.restartMigration(n.now)
	}
	n.touch(r)
}

// handOver completes an accepted offer, once no update that commits at the
// host is pending.
func (n *Node[S, U]) handOver(r *replica[S, U]) {
	if slices.ContainsFunc(r.pipeline, func(p *proposal[S, U]) bool { return r.HostCommits || p.next.HostCommits }) {
		return
	}
	to, have := r.offer.to, r.offer.have
	if to == n.parent {
		n.handUp(r)
		return
	}
	if !r.HostCommits {
		r.addSubscriber(to)
	}
	n.counters.MigrationsOut++
	n.sendDelta(to, r.id, &handover{}, r.deltaTo(r.snapshot, have))
	n.reroute(r, false, to)
}

// handUp makes the parent the host. It has been sent every update already.
func (n *Node[S, U]) handUp(r *replica[S, U]) {
	n.counters.MigrationsOut++
	n.send(n.parent, r.id, &handover{})
	n.reroute(r, false, nil)
}

func (n *Node[S, U]) onHandover(s *session, id ID, d delta[S, U]) error {
	r := n.replica(id)
	if s == n.parent && !r.expected {
		// It took so long that the copy that it builds on may have been evicted.
		n.declineHandover(r)
		return nil
	}
	if s == n.parent {
		if err := n.startFeed(s, r, d); err != nil {
			return err
		}
		if r.dispute != nil {
			n.declineHandover(r)
			return nil
		}
	} else if r.below != s {
		return nil // it crossed our voiding of the child's hosting
	}
	if r.HostCommits {
		r.fedBatch = r.batch
	}
	n.counters.MigrationsIn++
	n.reroute(r, true, nil)
	return nil
}

func (n *Node[S, U]) declineHandover(r *replica[S, U]) {
	n.send(n.parent, r.id, &hostLost{})
	if !r.subscribed {
		n.unsubscribe(r)
	}
	r.poll = nil // the parent ignores polls from where it thinks the host is
}

// loseHost reports to the root that the host below has no lease any more. The
// root holds every committed update, and takes the object over.
func (n *Node[S, U]) loseHost(r *replica[S, U]) {
	if n.root {
		n.counters.Takeovers++
		n.raiseTerm()
		r.fedBatch = r.batch
	} else if n.parent != nil {
		n.send(n.parent, r.id, &hostLost{})
	}
	n.reroute(r, false, nil)
}

func (n *Node[S, U]) onHostLost(s *session, id ID) {
	if r := n.replicas[id]; r != nil && r.below == s {
		n.loseHost(r)
	}
}
