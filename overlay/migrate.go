package overlay

import (
	"slices"
	"time"
)

// dwellsPerWindow sets how long a new host watches demand before it acts.
const dwellsPerWindow = 10

// migration moves the host of an object, one link at a time: the host offers, the
// neighbour accepts or refuses, and the host hands over.
type migration[S, U any] struct {
	*core[S, U]
	cache         *cache[S, U]
	copies        *copies[S, U]
	disk          *disk[S, U]
	forks         *forks[S, U]
	leases        *leases[S, U]
	subscriptions *subscriptions[S, U]
}

// migrationState is a replica's part in that.
type migrationState struct {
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

func (m *migrationState) expectsHandover() bool        { return m.expected }
func (m *migrationState) onOffer() bool                { return m.offer != nil }
func (m *migrationState) handingOver() bool            { return m.offer != nil && m.offer.accepted }
func (m *migrationState) hostChangedAt() time.Duration { return m.since }

func (r *replica[S, U]) migrating() bool { return r.onOffer() || r.expected || r.misplaced }

// restartMigration has the host watch demand afresh.
func (r *replica[S, U]) restartMigration(now time.Duration) {
	r.migrationState = migrationState{since: now}
	r.recent.watch, r.recent.unsent = watch{}, 0
}

// migrate takes the host's next step toward demand.
func (mg *migration[S, U]) migrate(r *replica[S, U]) {
	r.expected = r.expected && mg.now < r.expectedUntil
	if r.offer != nil && !r.offer.to.open {
		r.offer = nil
	}
	c := mg.config.Migration
	r.misplaced = mg.hosts(r) && !mg.regionAllowed(r)
	if !mg.copies.authoritative(r) || !r.held() || r.Anchored || mg.now < r.subscribersEnd {
		r.offer = nil
		return
	}
	switch {
	case r.handingOver():
		mg.handOver(r)
	case r.offer == nil && r.misplaced:
		mg.offerToAllowedRegion(r)
	case r.offer == nil && r.Size <= c.MaxSize && mg.now >= r.since+c.Window/dwellsPerWindow:
		if to := mg.demand(r).dominant(c); to != nil && to.open && r.allows(to.region) {
			mg.makeOffer(r, to)
		}
	}
}

func (mg *migration[S, U]) makeOffer(r *replica[S, U], to *session) {
	r.offer = &openOffer{to: to, tag: mg.tag()}
	mg.send(to, r.id, &offer{tag: r.offer.tag})
}

func (mg *migration[S, U]) onOffer(s *session, id ID, m *offer) {
	r := mg.replica(id)
	hasRoom := mg.cache.mayPin(r) && mg.cache.mayHost()
	accept := mg.leases.leased() && mg.toward(r) == s && hasRoom && r.dispute == nil
	if accept {
		r.expected, r.expectedUntil = true, mg.now+mg.leases.length()
		mg.cache.account(r)
	}
	mg.send(s, id, &offerReply{tag: m.tag, accepted: accept, have: r.Version})
}

func (mg *migration[S, U]) onOfferReply(id ID, m *offerReply) {
	r := mg.replicas[id]
	if r == nil || r.offer == nil || r.offer.tag != m.tag {
		return
	}
	r.offer.accepted, r.offer.have = m.accepted, m.have
	// A child that is ahead of us must not show readers a version that we could
	// lack when it hands the object back.
	ahead := r.offer.to != mg.parent && !r.HostCommits && m.have.Number > r.Version.Number
	if ahead && (mg.root || r.misplaced) {
		mg.forks.askToRecheck(r.offer.to, r) // or else it would never take the object
	}
	if !m.accepted || ahead {
		r.restartMigration(mg.now)
	}
	mg.touch(r)
}

// handOver completes an accepted offer, once no update that commits at the
// host is pending.
func (mg *migration[S, U]) handOver(r *replica[S, U]) {
	if slices.ContainsFunc(r.pipeline, func(p *proposal[S, U]) bool { return r.HostCommits || p.next.HostCommits }) {
		return
	}
	to, have := r.offer.to, r.offer.have
	if to == mg.parent {
		mg.handUp(r)
		return
	}
	if !r.HostCommits {
		r.addSubscriber(to)
	}
	mg.counters.MigrationsOut++
	mg.sendDelta(to, r.id, &handover{}, r.deltaTo(r.snapshot, have))
	mg.reroute(r, false, to)
}

// handUp makes the parent the host. It has been sent every update already.
func (mg *migration[S, U]) handUp(r *replica[S, U]) {
	mg.counters.MigrationsOut++
	mg.send(mg.parent, r.id, &handover{})
	mg.reroute(r, false, nil)
}

func (mg *migration[S, U]) onHandover(s *session, id ID, d delta[S, U]) error {
	r := mg.replica(id)
	if s == mg.parent && !r.expected {
		// It took so long that the copy that it builds on may have been evicted.
		mg.declineHandover(r)
		return nil
	}
	if s == mg.parent {
		if err := mg.subscriptions.startPushes(s, r, d); err != nil {
			return err
		}
		if r.dispute != nil {
			mg.declineHandover(r)
			return nil
		}
	} else if r.below != s {
		return nil // it crossed our revoking of the child's lease
	}
	if r.HostCommits {
		r.trustOnceSaved()
	}
	mg.counters.MigrationsIn++
	mg.reroute(r, true, nil)
	return nil
}

func (mg *migration[S, U]) declineHandover(r *replica[S, U]) {
	mg.send(mg.parent, r.id, &hostLost{})
	if !r.subscribed {
		mg.subscriptions.unsubscribe(r)
	}
	r.polls = nil // the parent ignores polls from where it thinks the host is
}

// loseHost reports to the root that the host below has no lease any more. The
// root holds every committed update, and takes the object over.
func (mg *migration[S, U]) loseHost(r *replica[S, U]) {
	if mg.root {
		mg.counters.Takeovers++
		mg.raiseTerm()
		r.trustOnceSaved()
	} else if mg.parent != nil {
		mg.send(mg.parent, r.id, &hostLost{})
	}
	mg.reroute(r, false, nil)
}

func (mg *migration[S, U]) onHostLost(s *session, id ID) {
	if r := mg.replicas[id]; r != nil && r.below == s {
		mg.loseHost(r)
	}
}

// reroute records where the host is now. The polls in flight went the wrong
// way, and the neighbour in the new direction will answer its own readers.
func (mg *migration[S, U]) reroute(r *replica[S, U], hosted bool, below *session) {
	r.asOf = mg.copies.asOf(r)
	mg.cache.countHosted(r, hosted && !mg.root)
	r.hosted, r.below = hosted && !mg.root, below
	r.written = mg.stamp()
	r.polls = nil
	if toward := mg.toward(r); toward != nil {
		r.waiters = slices.DeleteFunc(r.waiters, func(w *waiter) bool { return w.from == toward })
	}
	r.restartMigration(mg.now)
	mg.touch(r)
}
