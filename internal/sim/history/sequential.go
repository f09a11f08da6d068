package history

import (
	"cmp"
	"slices"
	"strings"
)

// A graph is that of §4.2 of the WACCO paper, less edges that others imply.
type graph struct {
	events []event
	before [][]int // for each event, those that must precede it
}

// checkSequential decides sequential consistency (Definition 1) across all
// objects, for the updates and the cluster and linearizable reads. The order of
// versions is known, so it holds exactly if the graph has no cycle.
func checkSequential(objects []*object) error {
	var g graph
	for _, o := range objects {
		g.addObject(o)
	}
	g.addClientOrder()
	return g.checkAcyclic(Sequential)
}

func (g *graph) checkAcyclic(p Promise) error {
	cycle := g.cycle()
	if cycle == nil {
		return nil
	}
	var text strings.Builder
	for _, i := range cycle {
		if e := g.events[i]; e.Object != "" {
			text.WriteString("\n\t" + e.String())
		}
	}
	return violated(p, "each must precede the next, and the last the first:%s", text.String())
}

func (g *graph) add(e event) int {
	g.events, g.before = append(g.events, e), append(g.before, nil)
	return len(g.events) - 1
}

func (g *graph) order(first, second int) { g.before[second] = append(g.before[second], first) }

// addObject adds reads-from order and version order.
func (g *graph) addObject(o *object) {
	base := len(g.events) - 1 // base+v is the update that made version v
	for _, u := range o.updates {
		if i := g.add(u); u.version > 1 {
			g.order(i-1, i)
		}
	}
	for _, r := range o.readsAt(Cluster, Linearizable) {
		i := g.add(r)
		if r.version > 0 {
			g.order(base+r.version, i)
		}
		if r.version < len(o.updates) {
			g.order(i, base+r.version+1)
		}
	}
}

func (g *graph) addClientOrder() {
	var byCall []int
	for i, e := range g.events {
		if e.Client != 0 && e.Group == 0 { // the parts of a transaction have no order
			byCall = append(byCall, i)
		}
	}
	slices.SortStableFunc(byCall, func(a, b int) int { return cmp.Compare(g.events[a].Call, g.events[b].Call) })
	last := map[int]int{}
	for _, i := range byCall {
		e := g.events[i]
		if previous, ok := last[e.Client]; ok {
			g.order(previous, i)
		}
		if e.Outcome == OK { // an update that never returned precedes nothing
			last[e.Client] = i
		}
	}
}

// cycle returns the events of some cycle, or nil.
func (g *graph) cycle() []int {
	const unseen, onPath, done = 0, 1, 2
	state := make([]uint8, len(g.events))
	var path []int
	var visit func(int) bool
	visit = func(i int) bool {
		if state[i] == onPath {
			path = path[slices.Index(path, i):]
		}
		if state[i] != unseen {
			return state[i] == onPath
		}
		state[i], path = onPath, append(path, i)
		if slices.ContainsFunc(g.before[i], visit) {
			return true
		}
		state[i], path = done, path[:len(path)-1]
		return false
	}
	for i := range g.events {
		if visit(i) {
			slices.Reverse(path)
			return path
		}
	}
	return nil
}
