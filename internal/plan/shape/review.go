package shape

import (
	"bytes"
	"maps"
	"slices"
	"time"
)

// Waits, in paces.
const (
	// reviewPaces passes between reviews, and between two moves that flatten.
	reviewPaces = 10
	// crowdedPaces lets a parent's surplus children go home before others must leave.
	crowdedPaces = 3
	// homePaces is how long a lost parent is expected back.
	homePaces = 100
)

const (
	// maxDepth is the deepest that a proxy goes of its own accord.
	maxDepth = 16
	// A peer is much nearer at half the round trip, less this margin.
	nearerMargin = 10 * time.Millisecond
	// A move needs so many reviews in a row to agree. One for the sake of a round
	// trip needs more, since a busy machine can make any of them look long.
	confirmations     = 2
	nearConfirmations = 5
	// minPassing is the least traffic that is worth a move.
	minPassing = 50
)

// A review asks whether a proxy that has a lease would be better off elsewhere.
// It probes the parent, and then whichever peers the parent's report suggests.
type review struct {
	stage       stage
	began, next time.Duration
	joining     bool
	// crowded is since when the parent has had no room for us, or zero.
	crowded time.Duration
	// held counts the later siblings that cannot move on, and so go before us.
	held int
	plan *plan
}

type stage uint8

const (
	idle stage = iota
	askingParent
	askingPeers
)

// A plan is a move that awaits confirmation.
type plan struct {
	target ID
	// branch is the part of the target's path that is not ours.
	branch  []ID
	reviews int
}

func (r *review) interrupt() { r.stage, r.plan = idle, nil }

func (m *Machine) reviewPlace() {
	r := &m.review
	if r.stage == idle && m.due(r.next) {
		if !m.config.Fixed && m.now > m.home.since+homePaces*m.pace {
			m.home = home{}
		}
		if r.plan == nil {
			clear(m.heard)
		}
		r.stage, r.began = askingParent, m.now
		if !m.config.Fixed || m.home.id != nobody {
			m.probe(m.parent)
		}
	}
	parent := m.heard[m.parent]
	if r.stage == askingParent && !m.probing[m.parent] {
		r.stage = askingPeers
		if m.usable(parent) {
			m.noteCrowding(parent)
			m.probe(m.candidates(parent)...)
		}
	}
	if r.stage == askingPeers && len(m.probing) == 0 {
		maps.DeleteFunc(m.heard, func(_ ID, p *peer) bool { return p.at < r.began })
		if m.usable(parent) {
			m.noteHeld(parent)
			m.pursue(m.choose(parent))
			m.considerSwap(parent)
		} else {
			r.plan = nil
		}
		r.stage, r.next = idle, m.now+m.about(m.reviewInterval())
		m.due(r.next)
	}
}

func (m *Machine) reviewInterval() time.Duration {
	switch r := &m.review; {
	case r.plan != nil:
		return m.pace / 10
	case r.joining || m.home.id != nobody && m.now < m.home.since+homePaces*m.pace:
		return m.pace / 2
	case r.crowded != 0:
		return crowdedPaces * m.pace
	}
	return reviewPaces * m.pace
}

func (m *Machine) noteCrowding(parent *peer) {
	place := slices.Index(parent.Children, m.config.Self.ID) + m.review.held
	if place < parent.MaxChildren || len(parent.Children) <= parent.MaxChildren {
		m.review.crowded = 0
	} else if m.review.crowded == 0 {
		m.review.crowded = m.now
	}
}

// laterSiblings returns those that should make room before this proxy need do so.
func (m *Machine) laterSiblings(parent *peer) []ID {
	place, n := slices.Index(parent.Children, m.config.Self.ID), len(parent.Children)
	if place >= parent.MaxChildren || n <= parent.MaxChildren || n > 2*maxSwapChildren {
		return nil
	}
	return parent.Children[place+1:]
}

func (m *Machine) noteHeld(parent *peer) {
	if m.review.plan != nil {
		return // they were not asked
	}
	m.review.held = 0
	for _, id := range m.laterSiblings(parent) {
		if p := m.heard[id]; p != nil && p.Relaying {
			m.review.held++
		}
	}
}

func (m *Machine) mustMakeRoom() bool {
	r := &m.review
	return r.crowded != 0 && (r.joining || m.now >= r.crowded+crowdedPaces*m.pace)
}

// candidates returns the peers among which choose may find a better parent.
func (m *Machine) candidates(parent *peer) []ID {
	ids := []ID{m.home.id}
	switch r := &m.review; {
	case r.plan != nil:
		return append([]ID{r.plan.target}, r.plan.branch...)
	case m.config.Fixed:
		return ids
	case r.joining || m.mustMakeRoom():
		ids = slices.Concat(ids, m.sampleRegion(), m.sampleTree(sampleSize))
		if m.mustMakeRoom() {
			ids = append(ids, parent.Children[:min(len(parent.Children), DefaultMaxChildren)]...)
		}
	case !m.inRegion(parent.Region):
		ids = append(ids, m.sampleRegion()...)
	}
	return append(slices.Concat(ids, m.laterSiblings(parent)), m.shortcut(parent))
}

// shortcut returns the parent's neighbour under which busy paths would be
// shorter, if any. Such a move takes a hop off what passes through that neighbour
// and adds one to the rest. As it must save twice what it costs, moves die out
// under a steady load. A proxy that a swap has placed leaves its moves to swaps:
// they weigh polls alone, and the two might otherwise undo each other's work.
func (m *Machine) shortcut(parent *peer) ID {
	t := parent.Traffic
	worthwhile := t.Passing >= minPassing && t.Passing > t.Total/3*2
	if !worthwhile || m.placed || m.home.id != nobody || m.now < m.linkedAt+reviewPaces*m.pace {
		return nobody
	}
	return t.Via
}

// choose returns a better parent, or nil, and how many reviews must agree.
func (m *Machine) choose(parent *peer) (*peer, int) {
	if p := m.heard[m.home.id]; m.usable(p) && m.isHome(p) && (p.hasRoom() || m.config.Fixed) {
		return p, confirmations
	}
	if m.config.Fixed {
		return nil, 0
	}
	open := func(p *peer) bool { return p != parent && p.hasRoom() && len(p.Path) < maxDepth }
	if p := m.best(open); p != nil {
		closer := m.inRegion(p.Region) && !m.inRegion(parent.Region)
		farther := m.inRegion(parent.Region) && !m.inRegion(p.Region)
		switch {
		case closer || m.mustMakeRoom():
			return p, confirmations
		case m.review.joining && !farther && p.rtt+nearerMargin < parent.rtt/2:
			return p, nearConfirmations
		}
	}
	// With a new parent from the old one's region, no region gains a way out.
	if p := m.heard[m.shortcut(parent)]; m.usable(p) && open(p) && p.Region == parent.Region {
		return p, confirmations
	}
	return nil, 0
}

// pursue moves to a target once enough reviews have chosen it.
func (m *Machine) pursue(target *peer, needed int) {
	r := &m.review
	if target == nil {
		r.plan, r.joining = nil, false
		return
	}
	if r.plan == nil || r.plan.target != target.id {
		r.plan = &plan{target: target.id}
	}
	r.plan.reviews++
	r.plan.branch = slices.DeleteFunc(slices.Clone(target.Path[:min(len(target.Path), maxDepth)]), func(id ID) bool {
		return slices.Contains(m.above, id)
	})
	switch {
	case r.plan.reviews < needed:
	case !slices.ContainsFunc(r.plan.branch, m.mayMoveBelow):
		m.dial(target.id)
	case r.plan.reviews > 2*nearConfirmations:
		r.plan = nil
	}
}

// mayMoveBelow reports whether a proxy could be about to attach below this one.
// Of two that each want to go under the other, the one with the higher ID does.
func (m *Machine) mayMoveBelow(id ID) bool {
	p := m.heard[id]
	return !m.usable(p) || p.Reparenting && bytes.Compare(id[:], m.config.Self.ID[:]) > 0
}
