// Package placement decides where keyspaces are hosted, by the 0-1 programs of
// chapter 7 of the WACCO dissertation (Bethea, 2015). It has no I/O or clock.
//
// A [Planner] turns one proxy's load into the program of §7.3, and [Global] builds
// that of §7.2. Both are a [Program]. Without its budget that is a transportation
// problem, which a flow solves exactly. So [Program.Solve] prices the budget into
// the objective, finds the price with the lowest bound, blends the two flows on
// either side of the budget, and branches on what the bound has not ruled out.
//
// Conversions to float64 forbid fused arithmetic, so that every machine agrees.
package placement

import (
	"errors"
	"math"
)

// An Option is one place for an item.
type Option struct {
	Place      int
	Gain, Cost float64
}

// A Program asks for one option of each item, with the most gain in all.
type Program struct {
	// Items have at most one option for each place. Ties go to the earlier.
	Items  [][]Option
	Budget float64
	// Least and Most bound the number of items at each place.
	Least, Most []int
}

// A Limit ends a search early. It is looked at between two flows, from the second
// on: the first two give a valid answer. The zero Limit asks for a proven optimum.
type Limit struct {
	// Steps bounds how many options are looked at.
	Steps   int
	Expired func() bool
	// Gap is the [Solution.Gap] that is good enough.
	Gap float64
}

// A Solution gives each item a place.
type Solution struct {
	Places     []int
	Gain, Cost float64
	// Bound is a gain that no choice within the budget exceeds.
	Bound float64
	// OverBudget says that there is no such choice, and that this is the
	// cheapest of all (§7.4.6).
	OverBudget bool
}

// Gap is how far the gain may be from the best, as a share.
func (s Solution) Gap() float64 {
	if s.Bound <= s.Gain {
		return 0
	}
	return (s.Bound - s.Gain) / max(math.Abs(s.Bound), math.Abs(s.Gain))
}

// ErrNoRoom is for a program whose items do not fit its places at any cost.
var ErrNoRoom = errors.New("the keyspaces do not fit the places that may host them")

// rounding is the relative error that sums are allowed.
const rounding = 1e-10

// Solve returns the best choice that it finds within a limit.
func (p Program) Solve(limit Limit) (Solution, error) {
	p.Budget += float64(math.Abs(p.Budget) * rounding)
	s := search{limit: limit, best: math.Inf(-1), setAside: math.Inf(-1), places: make([]int, len(p.Items))}
	for _, options := range p.Items {
		largest := 0.0
		for _, o := range options {
			largest = max(largest, math.Abs(o.Gain))
		}
		s.noise += float64(largest * rounding)
	}
	if !s.run(whole(p).narrow(p.undominated)) {
		return Solution{}, ErrNoRoom
	}
	solution := Solution{Places: s.places, OverBudget: s.overBudget}
	for i, options := range p.Items {
		for _, o := range options {
			if o.Place == s.places[i] {
				solution.Gain += o.Gain
				solution.Cost += o.Cost
			}
		}
	}
	solution.Bound = solution.Gain
	if s.setAside > solution.Gain+s.noise {
		solution.Bound = s.setAside
	}
	return solution, nil
}

// undominated is false if the item can always do as well at another place.
func (p Program) undominated(item, option int) bool {
	o := p.Items[item][option]
	if p.Least[o.Place] > 0 {
		return true
	}
	for k, other := range p.Items[item] {
		asGood := other.Gain >= o.Gain && other.Cost <= o.Cost
		preferred := k < option || other.Gain > o.Gain || other.Cost < o.Cost
		if asGood && preferred && p.Most[other.Place] >= len(p.Items) {
			return false
		}
	}
	return true
}
