package history

import (
	"cmp"
	"slices"
	"sort"
)

// checkAtomicity demands that the logs hold all parts of a transaction or none.
func checkAtomicity(h History) error {
	type part struct {
		op   Op
		held bool
	}
	first := map[uint64]part{}
	for _, op := range h.Ops {
		if op.Kind != Update || op.Group == 0 {
			continue
		}
		p := part{op, slices.Contains(h.Logs[op.Object], op.Value)}
		if other, seen := first[op.Group]; seen && other.held != p.held {
			return violated(Atomicity, "the final logs hold only one of %v and %v", other.op, op)
		}
		first[op.Group] = p
	}
	return nil
}

// checkSerializable decides strict serializability of the transactions, the reads
// of several objects, and all updates to the objects that these touch. The order
// of versions is known, so it holds exactly if the graph has no cycle.
func checkSerializable(objects []*object) error {
	var g graph
	groups := map[uint64]int{}
	node := func(e event) int {
		i, seen := groups[e.Group]
		if !seen || e.Group == 0 {
			i = g.add(e)
			groups[e.Group] = i
		}
		return i
	}
	for _, o := range objects {
		reads := o.readsAt(Snapshot)
		if len(reads) == 0 && !slices.ContainsFunc(o.updates, func(e event) bool { return e.Group != 0 }) {
			continue
		}
		made := make([]int, len(o.updates))
		for v, u := range o.updates {
			made[v] = node(u)
			if v > 0 {
				g.order(made[v-1], made[v])
			}
		}
		for _, r := range reads {
			i := node(r)
			if r.version > 0 {
				g.order(made[r.version-1], i)
			}
			if r.version < len(made) {
				g.order(i, made[r.version])
			}
		}
	}
	g.addRealTime()
	return g.checkAcyclic(Serializability)
}

// addRealTime orders each event after all that returned before its call. They go
// by a chain of instants, one for each return, or the edges would be n².
func (g *graph) addRealTime() {
	count := len(g.events)
	byReturn := make([]int, count)
	for i := range byReturn {
		byReturn[i] = i
	}
	slices.SortFunc(byReturn, func(a, b int) int { return cmp.Compare(g.events[a].Return, g.events[b].Return) })
	for k, i := range byReturn {
		instant := g.add(event{})
		g.order(i, instant)
		if k > 0 {
			g.order(instant-1, instant)
		}
	}
	for i := range count {
		k := sort.Search(count, func(k int) bool { return g.events[byReturn[k]].Return >= g.events[i].Call })
		if k > 0 {
			g.order(count+k-1, i)
		}
	}
}
