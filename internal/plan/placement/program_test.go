package placement

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// randomProgram has whole numbers, which tie often, or else fractions.
func randomProgram(random *rand.Rand, items, places int) Program {
	number := func(most int) float64 { return float64(random.IntN(most)) }
	if random.IntN(2) == 0 {
		number = func(most int) float64 { return float64(most) * random.Float64() }
	}
	p := Program{Budget: number(5*items + 1), Least: make([]int, places), Most: slices.Repeat([]int{items}, places)}
	for j := range places {
		if random.IntN(2) == 0 {
			p.Most[j] = random.IntN(2*items/places + 2)
		}
	}
	if random.IntN(2) == 0 {
		p.Least[0] = random.IntN(min(p.Most[0], items)*3/4 + 1)
	}
	for range items {
		var options []Option
		for j := range places {
			if random.IntN(6) > 0 || j == places-1 && options == nil {
				cost := number(9)
				options = append(options, Option{j, cost + number(12) - 9, cost})
			}
		}
		p.Items = append(p.Items, options)
	}
	return p
}

// judge adds up a choice of places, without the solver's help.
func judge(p Program, places []int) (gain, cost float64, fits bool) {
	counts := make([]int, len(p.Most))
	for i, j := range places {
		k := slices.IndexFunc(p.Items[i], func(o Option) bool { return o.Place == j })
		if k < 0 {
			return 0, 0, false
		}
		gain, cost = gain+p.Items[i][k].Gain, cost+p.Items[i][k].Cost
		counts[j]++
	}
	for j, count := range counts {
		if count < p.Least[j] || count > p.Most[j] {
			return 0, 0, false
		}
	}
	return gain, cost, true
}

// bruteForce returns infinities where there is no choice.
func bruteForce(p Program) (mostGain, leastCost float64) {
	mostGain, leastCost = math.Inf(-1), math.Inf(1)
	var try func(places []int)
	try = func(places []int) {
		if len(places) < len(p.Items) {
			for _, o := range p.Items[len(places)] {
				try(append(places, o.Place))
			}
		} else if gain, cost, fits := judge(p, places); fits {
			if leastCost = min(leastCost, cost); cost <= p.Budget {
				mostGain = max(mostGain, gain)
			}
		}
	}
	try(make([]int, 0, len(p.Items)))
	return mostGain, leastCost
}

func near(a, b float64) bool { return math.Abs(a-b) <= 1e-6*max(math.Abs(a), math.Abs(b), 1) }

// solve also checks that the solution is what it says it is.
func solve(t testing.TB, p Program, limit Limit) (Solution, error) {
	t.Helper()
	s, err := p.Solve(limit)
	if err != nil {
		return s, err
	}
	gain, cost, fits := judge(p, s.Places)
	if !fits || gain != s.Gain || cost != s.Cost || s.OverBudget != (cost > p.Budget+1e-9*math.Abs(p.Budget)) {
		t.Fatalf("the places fit: %t, gain %v and cost %v of %v, but the solution is %+v", fits, gain, cost, p.Budget, s)
	}
	return s, nil
}

func TestSolveEqualsBruteForce(t *testing.T) {
	var noRoom, overBudget, cutShort int
	for seed := range uint64(4000) {
		random := rand.New(rand.NewPCG(seed, 0))
		p := randomProgram(random, random.IntN(9), 1+random.IntN(4))
		gain, cost := bruteForce(p)
		s, err := solve(t, p, Limit{})
		switch {
		case math.IsInf(cost, 1):
			if noRoom++; !errors.Is(err, ErrNoRoom) {
				t.Fatalf("seed %d: nothing fits, but got %+v, %v", seed, s, err)
			}
		case math.IsInf(gain, -1):
			if overBudget++; err != nil || !s.OverBudget || !near(s.Cost, cost) {
				t.Fatalf("seed %d: got %+v, %v, want the least cost, %v", seed, s, err, cost)
			}
		case err != nil || s.OverBudget || !near(s.Gain, gain) || s.Gap() != 0:
			t.Fatalf("seed %d: got %+v, %v, want a gain of %v", seed, s, err, gain)
		default:
			for _, limit := range []Limit{{Steps: 1}, {Steps: 200}, {Gap: 0.2}, {Expired: func() bool { return true }}} {
				s, err := solve(t, p, limit)
				if err != nil || s.OverBudget || s.Bound < gain-1e-6 || limit.Gap > 0 && s.Gap() > limit.Gap {
					t.Fatalf("seed %d, %+v: got %+v, %v, where the best gain is %v", seed, limit, s, err, gain)
				}
				if !near(s.Gain, gain) {
					cutShort++
				}
			}
		}
	}
	if min(noRoom, overBudget, cutShort) < 100 {
		t.Errorf("too few cases had no room (%d), were over budget (%d) or were cut short (%d)", noRoom, overBudget, cutShort)
	}
}
