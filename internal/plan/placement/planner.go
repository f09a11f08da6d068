package placement

import (
	"bytes"
	"slices"
	"time"

	"github.com/loko-dns/loko/overlay"
)

// GoodEnough is the gap at which a proxy stops searching. The measured load is
// far less certain than that.
const GoodEnough = 1e-3

// A Place is a proxy or one of its neighbours.
type Place struct {
	Site
	// Link is zero for the proxy itself.
	Link overlay.Link
	// RTT is what the link adds to a read. It also bounds how often a keyspace is
	// polled over the link (§7.4.5), unless it is zero.
	RTT time.Duration
}

// A Situation is what a proxy knows at the end of a period.
type Situation struct {
	// Places has the proxy itself first.
	Places []Place
	// Allowance is the proxy's part of the budget, for one second.
	Allowance float64
	Loads     []overlay.Load
	// Forbidden is given an index of Places.
	Forbidden func(object overlay.ID, place int) bool
}

// A Move is for [overlay.Node.Move].
type Move struct {
	Object overlay.ID
	To     overlay.Link
}

// A Plan is the outcome of a solve. Its gain is the milliseconds that it saves
// readers in a second, and its cost is for one second.
type Plan struct {
	Solution
	Moves []Move
	// Hops is how many the moves save in a second. Copies is the part of the cost that
	// is for whole copies already sent.
	Hops, Copies float64
}

// A Planner makes one proxy's plans.
type Planner struct {
	Terms *Terms
	// offered holds the last plan's moves.
	offered map[overlay.ID]overlay.Link
	copies  copyAccount
}

// Plan solves the program of §7.3. It reorders the loads.
func (p *Planner) Plan(s Situation, limit Limit) (Plan, error) {
	slices.SortFunc(s.Loads, func(a, b overlay.Load) int { return bytes.Compare(a.Object[:], b.Object[:]) })
	l := newLocal(p.Terms, s, p.full(s), p.copies)
	p.copies = l.copies
	solution, err := l.Solve(limit)
	if err != nil {
		return Plan{}, err
	}
	solution.Cost += l.fixed
	plan := Plan{Solution: solution, Copies: l.copies.rate}
	p.offered = map[overlay.ID]overlay.Link{}
	for i, place := range solution.Places {
		if place != here {
			m := Move{l.objects[i], s.Places[place].Link}
			plan.Moves = append(plan.Moves, m)
			p.offered[m.Object] = m.To
			chosen := slices.IndexFunc(l.Items[i], func(o Option) bool { return o.Place == place })
			plan.Hops += l.Items[i][chosen].Gain / milliseconds(s.Places[place].RTT)
		}
	}
	return plan, nil
}

// full returns the neighbours that are at their capacity. Proxies do not tell each
// other how much they host, but one that is full refuses what it is offered.
func (p *Planner) full(s Situation) map[overlay.Link]bool {
	refused := map[overlay.Link]bool{}
	for _, load := range s.Loads {
		if to, ok := p.offered[load.Object]; ok && load.Hosted {
			refused[to] = true
		}
	}
	full := map[overlay.Link]bool{}
	for _, place := range s.Places {
		if refused[place.Link] && p.Terms.Capacity(place.Site) > 0 {
			full[place.Link] = true
		}
	}
	return full
}
