package shape

import (
	"maps"
	"slices"
	"time"
)

// Waits, in paces.
const (
	// answerPaces is how long a proxy waits for the answers to its offers.
	answerPaces = 2
	// agreedPaces is how long one that has agreed waits for the word to go.
	agreedPaces = 2 * answerPaces
	// movePaces is how long it then tries. It gives up before anyone must make room.
	movePaces = crowdedPaces
	// refusalPaces is how long swaps are planned around a proxy that has refused.
	refusalPaces = homePaces
)

// An Offer asks a proxy to change parents, as its part in a swap. It is made
// twice: first to all, and then, if all have agreed, with Go set.
type Offer struct {
	From, To ID
	Go       bool
}

// A Call is an offer, and the proxy that it is for.
type Call struct {
	Peer ID
	Offer
}

// A swap shortens busy paths though parents are full: several proxies change parents
// at once, around the link between the one that plans it and that one's parent.
//
// Each moves as it would alone, only under a proxy that reaches the root without it.
// So a swap that is cut short needs no undoing. It can leave a child too many, or
// a region with a second way out, and reviews put both right.
type swap struct {
	// until is when the proxy is free for other things. It is in one swap at a time.
	until   time.Duration
	planner ID
	// own is this proxy's move, if it has one. nextProbe is for its new parent.
	own       move
	going     bool
	nextProbe time.Duration

	// The planner alone has these.
	moves   []move
	awaited map[ID]bool
}

// swapping is what a proxy remembers between swaps.
type swapping struct {
	watch watch
	// siblings are the parent's children at the last review.
	siblings []ID
	refused  map[ID]time.Duration
	// placed says that a swap chose the present parent.
	placed bool
}

func (m *Machine) inSwap() bool { return m.now < m.swap.until }

// maySwap reports whether nothing more pressing decides this proxy's place.
func (m *Machine) maySwap() bool {
	r := &m.review
	unsettled := r.joining || r.plan != nil || r.crowded != 0 || m.home.id != nobody
	return !m.config.Fixed && !unsettled && !m.inSwap()
}

// considerSwap ends a review. Both in the middle must be of one region, so that
// no region gains a way out.
func (m *Machine) considerSwap(parent *peer) {
	m.siblings = parent.Children
	if !m.maySwap() || parent.Region != m.config.Self.Region || len(parent.Path)+1 >= maxDepth {
		m.watch = watch{}
		return
	}
	own := m.config.Report(parent.id)
	j, ok := junctionOf(m.config.Self.ID, own, parent)
	if !ok {
		m.watch = watch{}
		return
	}
	m.watch.note(j, j.tally([2]*Flows{own.Flows, parent.Flows}))
	maps.DeleteFunc(m.refused, func(_ ID, at time.Duration) bool { return m.now > at+refusalPaces*m.pace })
	for _, s := range m.watch.spans() {
		if moves := j.bestSwap(s, m.hasRefused); moves != nil {
			m.swap = swap{until: m.now + answerPaces*m.pace, planner: m.config.Self.ID, moves: moves}
			m.callMovers()
			return
		}
	}
}

func (m *Machine) hasRefused(mv move) bool {
	_, refused := m.refused[mv.proxy]
	return refused
}

// callMovers makes the planner's offers.
func (m *Machine) callMovers() {
	s := &m.swap
	s.awaited = map[ID]bool{}
	for _, mv := range s.moves {
		if mv.proxy == m.config.Self.ID {
			s.own = mv
			continue
		}
		m.out.Calls = append(m.out.Calls, Call{mv.proxy, Offer{mv.from, mv.to, s.going}})
		s.awaited[mv.proxy] = true
	}
}

// Answered reports whether a call was agreed to. One that got no answer was not.
func (m *Machine) Answered(now time.Duration, c Call, agreed bool) {
	m.now = now
	s := &m.swap
	switch {
	case c.Go || !slices.Contains(s.moves, move{c.Peer, c.From, c.To}):
	case !agreed:
		m.refused[c.Peer] = now
		m.swap = swap{}
	case m.inSwap() && !s.going:
		delete(s.awaited, c.Peer)
		if len(s.awaited) == 0 {
			m.startMoving()
			m.callMovers()
		}
	}
}

// Offered reports whether the proxy agrees to another's offer.
func (m *Machine) Offered(now time.Duration, v View, planner ID, o Offer) bool {
	m.now = now
	own := move{m.config.Self.ID, o.From, o.To}
	if o.Go {
		agreed := m.inSwap() && m.swap.planner == planner && m.swap.own == own && !m.swap.going
		if agreed {
			m.startMoving()
		}
		return agreed
	}
	steady := v.Rooted && !v.Relaying && m.dialling == nobody && m.now >= m.linkedAt+reviewPaces*m.pace
	// An offer holds reviews up, so a neighbour could otherwise stop them for good.
	overdue := m.now > m.review.next+reviewPaces*m.pace
	if !steady || overdue || !m.maySwap() || o.From != m.parent || !m.isNextDoor(planner, o.To) {
		return false
	}
	m.review.interrupt()
	m.swap = swap{until: now + agreedPaces*m.pace, planner: planner, own: own}
	return true
}

// isNextDoor reports whether a planner may send this proxy somewhere. A parent
// may send it up one level, and a sibling or a child may take it in.
func (m *Machine) isNextDoor(planner, to ID) bool {
	if planner == m.parent {
		return len(m.above) > 1 && to == m.above[len(m.above)-2]
	}
	near := slices.Contains(m.siblings, planner) || slices.Contains(m.config.Report(nobody).Children, planner)
	return near && to == planner
}

func (m *Machine) startMoving() {
	s := &m.swap
	s.going, s.until, s.nextProbe = true, m.now+movePaces*m.pace, m.now
	clear(m.heard)
}

// playPart moves the proxy once it has the word, and its new parent is ready: that
// may be moving too, or still be below this one.
func (m *Machine) playPart() {
	s := &m.swap
	m.due(s.until)
	switch target := s.own.to; {
	case !s.going || target == nobody || m.probing[target]:
	case m.usable(m.heard[target]):
		m.dial(target)
	case m.due(s.nextProbe):
		s.nextProbe = m.now + m.pace/30
		m.probe(target)
	}
}
