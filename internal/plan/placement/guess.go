package placement

import (
	"math"
	"slices"
)

const (
	// A place that is out of bounds by no more than farOut is left to the flow.
	farOut = 128
	sweeps = 2
)

// guess corrects the prices that are far out, one place at a time. It does in bulk
// most of what the flow would do an item at a time.
func (f *flow) guess() {
	f.pick()
	for range sweeps {
		for j := range f.sunk {
			if excess := f.excess[j]; max(excess, -excess) > farOut {
				f.places[j] = f.clearingPrice(j)
				f.pick()
			}
		}
	}
}

// clearingPrice returns the price nearest to zero at which a place is in bounds,
// if no other price changes.
func (f *flow) clearingPrice(place int) float64 {
	bids, bound := f.bids[:0], 0 // bound counts the items that have no other place
	for _, options := range f.Items {
		value, elsewhere := math.Inf(-1), math.Inf(-1)
		for _, o := range options {
			if o.Place == place {
				value = f.value(o)
			} else if worth := f.worth(o); worth > elsewhere {
				elsewhere = worth
			}
		}
		if bid := value - elsewhere; math.IsInf(bid, 1) {
			bound++
		} else if !math.IsInf(bid, -1) {
			bids = append(bids, bid)
		}
		f.steps += len(options)
	}
	slices.Sort(bids)
	f.bids = bids
	if k := len(bids) - (f.Most[place] - bound) - 1; k >= 0 && k < len(bids) && bids[k] > 0 {
		return bids[k]
	}
	if k := len(bids) - (f.Least[place] - bound); k >= 0 && k < len(bids) && bids[k] < 0 {
		return bids[k]
	}
	return 0
}

// pick puts every item at its option of most worth. A place with a price sends the
// sink just what its bound says.
func (f *flow) pick() {
	clear(f.excess)
	for i, options := range f.Items {
		pick, most := 0, math.Inf(-1)
		for k, o := range options {
			if worth := f.worth(o); worth > most {
				pick, most = k, worth
			}
		}
		f.picks[i], f.at[i] = int32(pick), int32(options[pick].Place)
		f.excess[options[pick].Place]++
		f.steps += len(options)
	}
	sink := len(f.sunk)
	f.excess[sink] = -len(f.Items)
	for j := range sink {
		switch {
		case f.places[j] > 0:
			f.sunk[j] = f.Most[j]
		case f.places[j] < 0:
			f.sunk[j] = f.Least[j]
		default:
			f.sunk[j] = min(max(f.excess[j], f.Least[j]), f.Most[j])
		}
		f.excess[j] -= f.sunk[j]
		f.excess[sink] += f.sunk[j]
	}
}
