package overlay

import "slices"

// trafficBeats is for about how many beats an exchange counts as recent.
const trafficBeats = 10 * beatsPerLease

// Traffic counts the recent polls, updates and pushes on the link to a child.
type Traffic struct {
	Total uint64
	// Passing is how many of them came from or went on to Via, the other
	// neighbour that has the most.
	Passing uint64
	Via     Link
}

// traffic is a parent's count for one child.
type traffic struct {
	exchanges float64
	passing   []source
}

// Traffic returns the counts for the child at the far end of a link.
func (n *Node[S, U]) Traffic(child Link) (t Traffic) {
	peer := n.links[child]
	if peer == nil || peer.session == nil {
		return t
	}
	t.Total = uint64(peer.session.exchanges)
	for _, other := range peer.session.passing {
		if count := uint64(other.count); other.from.open && count > t.Passing {
			t.Passing, t.Via = count, other.from.link
		}
	}
	return t
}

// countExchange records one between two neighbours. Nil stands for this proxy.
func (c *core[S, U]) countExchange(a, b *session) {
	if a != nil && a != c.parent {
		a.count(b)
	}
	if b != nil && b != c.parent {
		b.count(a)
	}
}

func (t *traffic) count(other *session) {
	t.exchanges++
	if other != nil {
		sourceOf(&t.passing, other).count++
	}
}

// fade is called once a beat.
func (t *traffic) fade() {
	const keep = 1 - 1.0/trafficBeats
	t.exchanges = float64(t.exchanges * keep)
	t.passing = slices.DeleteFunc(t.passing, func(s source) bool { return !s.from.open || s.count < 0.5 })
	for i := range t.passing {
		t.passing[i].count = float64(t.passing[i].count * keep)
	}
}
