package placement

import "math"

const (
	// maxRounds bounds the search for the budget's price, against rounding.
	maxRounds = 64
	// That search ends once it could close no more than this share of a gap.
	worthwhile = 0.125
)

// A search is a branch and bound that takes the highest bound first.
type search struct {
	limit Limit
	// noise is the difference in gain that rounding could explain.
	noise float64
	flow  flow
	open  heap[branch]

	best       float64
	places     []int
	overBudget bool
	// setAside is the highest bound of all that was not searched.
	setAside float64
}

// A relaxation is the best choice at some price for the budget.
type relaxation struct {
	choice
	prices prices
	bound  float64
}

// A branch is the half of a part in which an item takes an option, or does not.
type branch struct {
	part         *part
	tightest     *relaxation
	item, option int
	takes        bool
}

// run reports whether the items fit at all.
func (s *search) run(root *part) bool {
	if root == nil {
		return false
	}
	// A search that is cut short must do no worse than moving nothing.
	if c, valid := root.firstOptions(); valid {
		s.offer(root, c)
	}
	if !s.visit(root, math.Inf(1)) {
		return false
	}
	for len(s.open) > 0 {
		next := s.open.pop()
		bound := -next.key
		if s.dismiss(bound) || s.spent() {
			s.setAside = max(s.setAside, bound)
			break
		}
		if p := s.enter(next.value); p != nil {
			s.visit(p, bound)
		}
	}
	return true
}

func (s *search) spent() bool {
	return s.limit.Steps > 0 && s.flow.steps >= s.limit.Steps || s.limit.Expired != nil && s.limit.Expired()
}

// dismiss reports whether a bound is too near the best gain to be worth a search.
func (s *search) dismiss(bound float64) bool {
	if bound-s.best > max(s.limit.Gap*math.Abs(bound), s.noise) {
		return false
	}
	s.setAside = max(s.setAside, bound)
	return true
}

// enter returns a branch's part, without the options that lose more worth than
// its bound has to spare. That leaves few items: the core.
func (s *search) enter(b branch) *part {
	r, items := b.tightest, b.part.Items
	s.flow.steps += len(items)
	return b.part.narrow(func(i, k int) bool {
		if i == b.item && (k == b.option) != b.takes {
			return false
		}
		return !s.dismiss(r.bound - r.prices.worth(items[i][r.picks[i]]) + r.prices.worth(items[i][k]))
	})
}

// visit solves a part or splits it, and reports whether its items fit.
func (s *search) visit(p *part, bound float64) bool {
	rich := s.relax(p, prices{gain: 1})
	if rich == nil {
		return false
	}
	if rich.cost <= p.Budget {
		s.offer(p, rich.choice)
		return true
	}
	if s.dismiss(rich.bound) {
		return true
	}
	cheap := s.relax(p, prices{cost: 1})
	if cheap.cost > p.Budget {
		if math.IsInf(s.best, -1) { // this is the whole program
			s.overBudget = true
			p.write(cheap.choice, s.places)
		}
		return true
	}
	tightest := rich
	for round := 0; ; round++ {
		s.offer(p, p.blend(cheap.choice, rich.choice))
		bound = min(bound, tightest.bound)
		if s.dismiss(bound) {
			return true
		}
		// At this price the two are worth the same, and no bound is below their mix.
		price := max(rich.gain-cheap.gain, 0) / (rich.cost - cheap.cost)
		mix := p.gain + cheap.gain + float64(price*(p.Budget-cheap.cost))
		if tightest.bound-mix <= worthwhile*(tightest.bound-s.best) || round == maxRounds || s.spent() {
			break
		}
		next := s.relax(p, between(rich.prices, cheap.prices, price))
		if next.bound < tightest.bound {
			tightest = next
		}
		if next.cost <= p.Budget {
			cheap = next
		} else {
			rich = next
		}
	}
	item := p.dearestChange(cheap.choice, rich.choice)
	for _, takes := range []bool{false, true} {
		s.open.push(-bound, branch{p, tightest, item, int(rich.picks[item]), takes})
	}
	return true
}

// relax returns nil if the items do not fit, which no price changes.
func (s *search) relax(p *part, guess prices) *relaxation {
	c, final, fits := s.flow.solve(p.Program, guess)
	if !fits {
		return nil
	}
	r := &relaxation{c, final, p.gain + c.gain}
	if final.cost > 0 { // the budget may be infinite
		r.bound += float64(final.cost * (p.Budget - c.cost))
	}
	return r
}

func (s *search) offer(p *part, c choice) {
	if gain := p.gain + c.gain; gain > s.best {
		s.best = gain
		p.write(c, s.places)
	}
}

// between guesses the places' prices from those at a lower and a higher price
// for the budget.
func between(low, high prices, cost float64) prices {
	guess := prices{1, cost, make([]float64, len(low.places))}
	span := high.cost - float64(high.gain*low.cost)
	if span <= 0 {
		return guess
	}
	along := (cost - low.cost) / span
	for j, price := range low.places {
		guess.places[j] = price + float64(along*(high.places[j]-float64(high.gain*price)))
	}
	return guess
}
