package shape

import (
	"math"
	"slices"
)

// deviations is the lead, in standard deviations of the counts, that chance does not explain.
const deviations = 4

// A division says, for each proxy of a junction, whether its link passes from one
// of the two in the middle to the other. If the grandparent's does, the two
// rotate: the lower takes the upper's place, and becomes its parent.
//
// Only the link between the two carries other polls as a result. So the hops that a
// division saves are known exactly, and those of different junctions add up.
type division []bool

// divisions returns all that pass at most one link each way, which are Quiver's child
// swaps and rotations, and all that keep at most one on each side, in which the two
// in the middle change places.
func (j junction) divisions() (all []division) {
	bySide := [2][]int{{lower}, {upper}} // each begins with a stand-in for no link
	for i := firstNeighbour; i < len(j.proxies); i++ {
		bySide[j.side(i)] = append(bySide[j.side(i)], i)
	}
	for _, a := range bySide[lower] {
		for _, b := range bySide[upper] {
			few, most := make(division, len(j.proxies)), make(division, len(j.proxies))
			for i := firstNeighbour; i < len(j.proxies); i++ {
				few[i] = i == a || i == b
				most[i] = !few[i]
			}
			all = append(all, few, most)
		}
	}
	return all
}

// fits reports whether both in the middle would keep to their bounds.
func (j junction) fits(d division) bool {
	gained := 0 // by the lower, and lost by the upper
	for i, passes := range d {
		switch {
		case !passes:
		case j.side(i) == lower:
			gained--
		default:
			gained++ // for the grandparent's link, the child gained is the upper itself
		}
	}
	return gained <= j.room[lower] && -gained <= j.room[upper]
}

// A move is one proxy's part in a swap.
type move struct{ proxy, from, to ID }

func (j junction) moves(d division) (moves []move) {
	self, parent := j.proxies[lower], j.proxies[upper]
	for i, id := range j.proxies {
		switch {
		case !d[i]:
		case j.isGrandparent(i):
			moves = append(moves, move{self, parent, id}, move{parent, id, self})
		case j.side(i) == lower:
			moves = append(moves, move{id, self, parent})
		default:
			moves = append(moves, move{id, parent, self})
		}
	}
	return moves
}

// hops returns how many of some polls would cross one link fewer, and how many one more.
func (j junction) hops(d division, t tally) (saved, added int64) {
	for r, polls := range t {
		switch {
		case d[r.from] == d[r.to]:
		case j.side(r.from) == j.side(r.to):
			added += int64(polls)
		default:
			saved += int64(polls)
		}
	}
	return saved, added
}

// gain returns the hops that a division would have saved, or zero if that is not clear.
// The smaller a lead is, the longer it must have lasted: over n intervals, the hops saved
// must exceed those added by an nth. And both halves must show it, unlike a burst.
func (j junction) gain(d division, s span) int64 {
	savedEarly, addedEarly := j.hops(d, s.halves[0])
	savedLate, addedLate := j.hops(d, s.halves[1])
	saved, added := savedEarly+savedLate, addedEarly+addedLate
	gain := saved - added
	lasting := gain*int64(s.intervals) > added
	steady := 4*min(savedEarly-addedEarly, savedLate-addedLate) >= gain
	significant := float64(gain) > deviations*math.Sqrt(float64(saved+added))
	if !lasting || !steady || !significant {
		return 0
	}
	return gain
}

// bestSwap returns the moves that gain the most, if any are worth making.
func (j junction) bestSwap(s span, stuck func(move) bool) (best []move) {
	var most int64
	for _, d := range j.divisions() {
		moves := j.moves(d)
		if !j.fits(d) || slices.ContainsFunc(moves, stuck) {
			continue
		}
		if worth := j.gain(d, s) - int64(minPassing*len(moves)); worth > most {
			best, most = moves, worth
		}
	}
	return best
}
