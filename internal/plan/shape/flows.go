package shape

import (
	"maps"
	"slices"

	"github.com/loko-dns/loko/overlay"
)

const (
	// maxSwapChildren is the most children that a proxy may have and still report its flows.
	maxSwapChildren = 32
	// watchedReviews is how many intervals between reviews the case for a swap may span.
	watchedReviews = 16
)

// Flows tell one neighbour which ways polls have taken through a proxy.
type Flows struct {
	// Links names the proxy at the far end of each link in use.
	Links map[overlay.Link]ID
	// Counts leave out the neighbour's own polls, and have Beyond only for those sent to it.
	Counts []overlay.Flow
}

func flowsOf(n Node, neighbour ID, peerAt func(overlay.Link) ID) *Flows {
	f := &Flows{Links: map[overlay.Link]ID{}}
	isUp := func(link overlay.Link) bool {
		if id := peerAt(link); id != nobody {
			f.Links[link] = id
		}
		return link == 0 || f.Links[link] != nobody
	}
	sums := map[overlay.Flow]uint64{}
	for _, flow := range n.Flows() {
		if !isUp(flow.From) || !isUp(flow.Via) || f.Links[flow.From] == neighbour {
			continue
		}
		way := overlay.Flow{From: flow.From, Via: flow.Via}
		if f.Links[flow.Via] == neighbour {
			way.Beyond = flow.Beyond
		}
		sums[way] += flow.Polls
	}
	for way, polls := range sums {
		way.Polls = polls
		f.Counts = append(f.Counts, way)
	}
	return f
}

// A junction is a proxy, its parent, and the neighbours of both. Each neighbour
// stands for all that lies behind it.
type junction struct {
	// proxies has the two, then the proxy's children, then the parent's other
	// children, and last the grandparent, if there is one.
	proxies []ID
	// siblings is the index at which the parent's children begin.
	siblings       int
	hasGrandparent bool
	// room is how many more children each of the two may take.
	room [2]int
}

// The indexes of the two proxies in the middle of a junction.
const (
	lower = iota
	upper
	firstNeighbour
)

// junctionOf reports false unless both proxies count flows, and keep to their bounds.
func junctionOf(self ID, own Report, parent *peer) (junction, bool) {
	j := junction{
		proxies: append([]ID{self, parent.id}, own.Children...), hasGrandparent: len(parent.Path) > 1,
		room: [2]int{own.MaxChildren - len(own.Children), parent.MaxChildren - len(parent.Children)},
	}
	j.siblings = len(j.proxies)
	for _, id := range parent.Children {
		if id != self {
			j.proxies = append(j.proxies, id)
		}
	}
	if j.hasGrandparent {
		j.proxies = append(j.proxies, parent.Path[len(parent.Path)-2])
	}
	counted := own.Flows != nil && parent.Flows != nil && len(parent.Children) <= maxSwapChildren
	return j, counted && min(j.room[lower], j.room[upper]) >= 0
}

// side returns which of the two in the middle a proxy is, or is linked to.
func (j junction) side(i int) int {
	if i == lower || i >= firstNeighbour && i < j.siblings {
		return lower
	}
	return upper
}

func (j junction) isGrandparent(i int) bool { return j.hasGrandparent && i == len(j.proxies)-1 }

// A route is a way through a junction, by index.
type route struct{ from, to int }

// A tally counts polls by their routes.
type tally map[route]uint64

// tally counts each poll where it enters the junction, so that polls which
// merge inside it count the same however its links are laid.
func (j junction) tally(flows [2]*Flows) tally {
	t := tally{}
	find := func(side int, link overlay.Link) int {
		if link == 0 {
			return side
		}
		return slices.Index(j.proxies, flows[side].Links[link])
	}
	for side, other := range [2]int{upper, lower} {
		for _, flow := range flows[side].Counts {
			r := route{find(side, flow.From), find(side, flow.Via)}
			if r.to == other {
				r.to = find(other, flow.Beyond)
			}
			if r.from >= 0 && r.to >= 0 {
				t[r] += flow.Polls
			}
		}
	}
	return t
}

// since returns what has been counted after an earlier tally.
func (t tally) since(earlier tally) tally {
	gained := maps.Clone(t)
	for r, polls := range earlier {
		gained[r] -= polls
	}
	return gained
}

// continues reports whether no count has started anew.
func (t tally) continues(earlier tally) bool {
	for r, polls := range earlier {
		if t[r] < polls {
			return false
		}
	}
	return true
}

// A watch holds the tallies of the latest reviews, for as long as a junction stays the same.
type watch struct {
	junction
	tallies []tally
}

func (w *watch) note(j junction, t tally) {
	same := slices.Equal(j.proxies, w.proxies) && j.siblings == w.siblings
	if !same || !t.continues(w.tallies[len(w.tallies)-1]) {
		w.tallies = nil
	}
	w.junction = j
	w.tallies = append(w.tallies[max(len(w.tallies)-watchedReviews, 0):], t)
}

// A span is the polls of some intervals between reviews, in two halves.
type span struct {
	intervals int
	halves    [2]tally
}

// spans returns those of the last two intervals, the last four, and so on.
func (w *watch) spans() (spans []span) {
	last := len(w.tallies) - 1
	for n := 2; n <= last; n *= 2 {
		middle := w.tallies[last-n/2]
		spans = append(spans, span{n, [2]tally{middle.since(w.tallies[last-n]), w.tallies[last].since(middle)}})
	}
	return spans
}
