package presence

import (
	"cmp"
	"slices"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/roster"
)

const (
	// maxCalls bounds the calls under way.
	maxCalls = 16
	// newsGap is the least time between two calls that bring a neighbour news.
	newsGap = beat / 4
	// pollInterval is how often a parent is asked for news, since it may be unable to call.
	// It is below twinSilence.
	pollInterval = 4 * beat
	// maxRootInterval bounds how long a root leaves a member uncalled.
	maxRootInterval = time.Minute
)

// A Place is where a proxy stands in its tree.
type Place struct {
	Leased bool
	// Root says that it is the root, or one of the root group.
	Root bool
	// Parent is zero if it has none. Roots holds the root and its group, as far as they are known.
	Parent          keyspace.ID
	Children, Roots []keyspace.ID
}

// A target is a member, or else only an address.
type target struct {
	id      keyspace.ID
	address string
}

// A plan says when to call a peer.
type plan struct {
	roster.Peer
	// interval is the time between calls, or zero for none.
	interval time.Duration
	// neighbour says that news is brought at once.
	neighbour bool
}

func (p plan) target() target { return target{p.ID, p.Overlay} }

// planMembers passes news along the tree's links. Those who may be lost, or whom
// the lost are looking for, also call everybody in turn.
func planMembers(members []roster.Peer, place Place, cloned bool) (plans []plan) {
	turn := time.Duration(len(members)) * beat
	for _, member := range members {
		p := plan{Peer: member}
		p.neighbour = member.ID == place.Parent || slices.Contains(place.Children, member.ID)
		if slices.Contains(place.Roots, member.ID) && (place.Root || cloned) {
			p.neighbour = true
		}
		switch {
		case !place.Leased:
			p.interval = max(turn/2, beat)
		case member.ID == place.Parent:
			p.interval = pollInterval
		case place.Root:
			p.interval = min(max(turn, pollInterval), maxRootInterval)
		}
		plans = append(plans, p)
	}
	return plans
}

// A contact is the last call to a target.
type contact struct {
	at time.Duration
	// digest is the board's when the call began.
	digest          uint64
	calling, failed bool
}

// A schedule decides whom to call. It has no clock, lock or socket.
type schedule struct {
	contacts map[target]contact
}

// due returns the peers to call now, each to be reported with [schedule.done].
func (s *schedule) due(plans []plan, digest uint64, now time.Duration) (peers []plan) {
	contacts, calling := make(map[target]contact), 0
	for t, c := range s.contacts {
		if c.calling {
			contacts[t] = c
			calling++
		}
	}
	for _, p := range plans {
		c, called := s.contacts[p.target()]
		if called {
			contacts[p.target()] = c
		}
		if p.isDue(c, digest, now) {
			peers = append(peers, p)
		}
	}
	s.contacts = contacts
	slices.SortStableFunc(peers, func(a, b plan) int {
		return cmp.Compare(contacts[a.target()].at, contacts[b.target()].at)
	})
	peers = peers[:min(len(peers), maxCalls-calling)]
	for _, p := range peers {
		contacts[p.target()] = contact{at: now, digest: digest, calling: true}
	}
	return peers
}

func (p plan) isDue(c contact, digest uint64, now time.Duration) bool {
	gap := newsGap
	if c.failed {
		gap = pollInterval
	}
	switch {
	case c.calling || p.interval == 0 && !p.neighbour:
		return false
	case c.at == 0:
		return true
	case p.neighbour && (c.digest != digest || c.failed) && now-c.at >= gap:
		return true
	}
	return p.interval != 0 && now-c.at >= p.interval
}

func (s *schedule) done(t target, failed bool) {
	c := s.contacts[t]
	c.calling = false
	c.failed = failed
	s.contacts[t] = c
}
