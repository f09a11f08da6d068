package placement

import "slices"

// blend goes from a choice within the budget toward one beyond it, as far as the
// budget lets it. Their difference is split into paths and cycles of moves, so
// that whichever are made, each place's count stays between the two that it had.
func (p *part) blend(cheap, rich choice) choice {
	c := choice{slices.Clone(cheap.picks), cheap.gain, cheap.cost}
	from := func(i int) Option { return p.Items[i][cheap.picks[i]] }
	to := func(i int) Option { return p.Items[i][rich.picks[i]] }
	try := func(moves []int) {
		gain, cost := c.gain, c.cost
		for _, i := range moves {
			gain, cost = gain+to(i).Gain-from(i).Gain, cost+to(i).Cost-from(i).Cost
		}
		if gain > c.gain && cost <= p.Budget {
			c.gain, c.cost = gain, cost
			for _, i := range moves {
				c.picks[i] = rich.picks[i]
			}
		}
	}
	leaving, surplus := make([][]int, len(p.Most)), make([]int, len(p.Most))
	for i := range p.Items {
		if cheap.picks[i] != rich.picks[i] {
			leaving[from(i).Place] = append(leaving[from(i).Place], i)
			surplus[from(i).Place]++
			surplus[to(i).Place]--
		}
	}
	var walk []int
	walkFrom := func(start int) {
		walk = walk[:0]
		for at := start; ; {
			i := leaving[at][0]
			leaving[at] = leaving[at][1:]
			walk = append(walk, i)
			at = to(i).Place
			if surplus[at] < 0 {
				surplus[start]--
				surplus[at]++
				try(walk)
				return
			}
			if k := slices.IndexFunc(walk, func(i int) bool { return from(i).Place == at }); k >= 0 {
				try(walk[k:])
				walk = walk[:k]
				if k == 0 {
					return
				}
			}
		}
	}
	for start := range leaving {
		for surplus[start] > 0 {
			walkFrom(start)
		}
	}
	for start := range leaving {
		for len(leaving[start]) > 0 {
			walkFrom(start)
		}
	}
	return c
}
