package placement

import "slices"

// movesFrom returns, for each destination, the moves of the items at a place.
func (f *flow) movesFrom(place int) []heap[move] {
	if f.listed[place] {
		return f.moves[place]
	}
	f.listed[place] = true
	if f.moves[place] == nil {
		f.moves[place] = make([]heap[move], len(f.sunk))
	}
	heaps := f.moves[place]
	for to := range heaps {
		heaps[to] = slices.Grow(heaps[to][:0], f.sunk[place]+f.excess[place])
	}
	for item, at := range f.at {
		if int(at) == place {
			f.list(int32(item), func(h *heap[move], loss float64, m move) { *h = append(*h, entry[move]{loss, m}) })
		}
	}
	for _, h := range heaps {
		h.order()
	}
	return heaps
}

// list adds the moves that an item can make from where it is.
func (f *flow) list(item int32, add func(h *heap[move], loss float64, m move)) {
	options := f.Items[item]
	here := options[f.picks[item]]
	heaps, value := f.moves[here.Place], f.value(here)
	for k, o := range options {
		if o.Place != here.Place {
			add(&heaps[o.Place], value-f.value(o), move{item, int32(k)})
		}
	}
	f.steps += len(options)
}
