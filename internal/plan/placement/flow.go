package placement

import (
	"math"
	"slices"
)

// Prices stand in for a program's constraints. An option is then worth its gain,
// less its cost and its place at these prices.
type prices struct {
	// gain is 1, or 0 where cost alone matters.
	gain, cost float64
	places     []float64
}

func (p *prices) value(o Option) float64 { return float64(p.gain*o.Gain) - float64(p.cost*o.Cost) }
func (p *prices) worth(o Option) float64 { return p.value(o) - p.places[o.Place] }

// A flow finds the choice of most value that fits the places, by successive
// shortest paths. Its graph has only the places and a sink: the arc from one place
// to another is the item that loses least by that move. Every item is always at
// an option of most worth, and prices change until the counts are in bounds.
type flow struct {
	Program
	prices
	picks []int32
	// at is each item's place. Of a place's items, so many go on to the sink, and
	// the rest are its excess.
	at           []int32
	sunk, excess []int
	// moves are by origin and destination, and are listed when first needed. Those
	// of an item that has left are dropped as they come up.
	moves  [][]heap[move]
	listed []bool
	path   []stop
	bids   []float64
	steps  int
}

type move struct{ item, option int32 }

// A stop is a node's part in a search for the shortest path.
type stop struct {
	distance float64
	settled  bool
	from     int
	by       move
}

// solve starts from a guess at the places' prices, and returns the right ones.
func (f *flow) solve(p Program, guess prices) (c choice, final prices, fits bool) {
	for j := range p.Most {
		if p.Most[j] < p.Least[j] {
			return c, final, false
		}
	}
	f.start(p, guess)
	for node := range f.excess {
		for f.excess[node] > 0 {
			if !f.augment(node) {
				return c, final, false
			}
		}
	}
	sink := len(p.Most)
	for j := range sink {
		// Rounding must not put a price on a bound that is not reached.
		f.places[j] -= f.places[sink]
		if f.sunk[j] < p.Most[j] {
			f.places[j] = min(f.places[j], 0)
		}
		if f.sunk[j] > p.Least[j] {
			f.places[j] = max(f.places[j], 0)
		}
	}
	c.picks, f.places = f.picks, f.places[:sink]
	for i, k := range c.picks {
		c.gain, c.cost = c.gain+p.Items[i][k].Gain, c.cost+p.Items[i][k].Cost
	}
	return c, f.prices, true
}

func (f *flow) start(p Program, guess prices) {
	sink := len(p.Most)
	f.Program, f.prices, f.places = p, guess, make([]float64, sink+1)
	copy(f.places, guess.places)
	if f.moves == nil {
		f.moves, f.path = make([][]heap[move], sink), make([]stop, sink+1)
	}
	f.picks, f.at = make([]int32, len(p.Items)), slices.Grow(f.at[:0], len(p.Items))[:len(p.Items)]
	f.sunk, f.excess, f.listed = make([]int, sink), make([]int, sink+1), make([]bool, sink)
	f.guess()
}

// augment takes one unit from a node to the nearest that lacks one.
func (f *flow) augment(source int) bool {
	for j := range f.path {
		f.path[j] = stop{distance: math.Inf(1)}
	}
	f.path[source].distance = 0
	end := source
	for f.excess[end] >= 0 {
		f.settle(end)
		nearest := math.Inf(1)
		for j, s := range f.path {
			if !s.settled && s.distance <= nearest { // in a tie the sink, which moves no item
				end, nearest = j, s.distance
			}
		}
		if math.IsInf(nearest, 1) {
			return false
		}
	}
	for j, s := range f.path {
		if s.settled {
			f.places[j] += f.path[end].distance - s.distance
		}
	}
	f.excess[source]--
	f.excess[end]++
	for sink := len(f.sunk); end != source; end = f.path[end].from {
		switch s := f.path[end]; {
		case end == sink:
			f.sunk[s.from]++
		case s.from == sink:
			f.sunk[end]--
		default:
			f.picks[s.by.item], f.at[s.by.item] = s.by.option, int32(end)
			if f.listed[end] {
				f.list(s.by.item, (*heap[move]).push)
			}
		}
	}
	return true
}

// settle is the step of Dijkstra's algorithm.
func (f *flow) settle(from int) {
	f.path[from].settled = true
	f.steps += len(f.path)
	reach := func(to int, loss float64, by move) {
		distance := f.path[from].distance + max(loss-f.places[from]+f.places[to], 0)
		if distance < f.path[to].distance {
			f.path[to] = stop{distance: distance, from: from, by: by}
		}
	}
	sink := len(f.sunk)
	if from == sink {
		for to := range sink {
			if f.sunk[to] > f.Least[to] {
				reach(to, 0, move{})
			}
		}
		return
	}
	if f.sunk[from] < f.Most[from] {
		reach(sink, 0, move{})
		if f.excess[sink] < 0 && f.path[sink].distance == f.path[from].distance {
			return // nothing can be nearer
		}
	}
	for to := range f.movesFrom(from) {
		h := &f.moves[from][to]
		for len(*h) > 0 && int(f.at[(*h)[0].value.item]) != from {
			h.pop()
		}
		if len(*h) > 0 {
			reach(to, (*h)[0].key, (*h)[0].value)
		}
	}
}
