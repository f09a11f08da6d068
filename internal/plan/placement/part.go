package placement

import (
	"math"
	"slices"
)

// A part is what is left of a program once some options are ruled out. Items
// with one option are taken out, and count against its budget and its places.
type part struct {
	Program
	// ids are the items' indexes in the whole program.
	ids []int
	// gain is that of all items taken out, here or by a parent.
	gain   float64
	placed []placed
	parent *part
}

type placed struct{ id, place int }

func whole(p Program) *part {
	ids := make([]int, len(p.Items))
	for i := range ids {
		ids[i] = i
	}
	return &part{Program: p, ids: ids}
}

// narrow returns the part with only the options to keep, or nil if that leaves an
// item without any.
func (p *part) narrow(keep func(item, option int) bool) *part {
	const chunk = 1 << 12
	q := &part{gain: p.gain, parent: p}
	q.Budget, q.Least, q.Most = p.Budget, slices.Clone(p.Least), slices.Clone(p.Most)
	var kept, store []Option
	for i, options := range p.Items {
		kept = kept[:0]
		for k, o := range options {
			if keep(i, k) {
				kept = append(kept, o)
			}
		}
		switch len(kept) {
		case 0:
			return nil
		case 1:
			o := kept[0]
			q.gain, q.Budget = q.gain+o.Gain, q.Budget-o.Cost
			q.Least[o.Place] = max(q.Least[o.Place]-1, 0)
			q.Most[o.Place]--
			q.placed = append(q.placed, placed{p.ids[i], o.Place})
			continue
		case len(options):
		default:
			if cap(store)-len(store) < len(kept) {
				store = make([]Option, 0, min(chunk, len(p.Items)-i)+len(kept))
			}
			store = append(store, kept...)
			options = store[len(store)-len(kept):]
		}
		q.Items, q.ids = append(q.Items, options), append(q.ids, p.ids[i])
	}
	return q
}

// A choice picks an option for each item of a part.
type choice struct {
	picks      []int32
	gain, cost float64
}

// write puts a choice in terms of the whole program.
func (p *part) write(c choice, places []int) {
	for i, k := range c.picks {
		places[p.ids[i]] = p.Items[i][k].Place
	}
	for ; p != nil; p = p.parent {
		for _, item := range p.placed {
			places[item.id] = item.place
		}
	}
}

// firstOptions returns the choice of each item's first, and whether it is valid.
func (p *part) firstOptions() (c choice, valid bool) {
	c.picks = make([]int32, len(p.Items))
	counts := make([]int, len(p.Most))
	for _, options := range p.Items {
		c.gain, c.cost = c.gain+options[0].Gain, c.cost+options[0].Cost
		counts[options[0].Place]++
	}
	for j, count := range counts {
		if count < p.Least[j] || count > p.Most[j] {
			return c, false
		}
	}
	return c, c.cost <= p.Budget
}

// dearestChange returns the item whose cost differs most between two choices.
func (p *part) dearestChange(a, b choice) (item int) {
	most := -1.0
	for i, options := range p.Items {
		change := math.Abs(options[a.picks[i]].Cost - options[b.picks[i]].Cost)
		if change > most && a.picks[i] != b.picks[i] {
			item, most = i, change
		}
	}
	return item
}
