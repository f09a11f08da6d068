package placement

import (
	"cmp"
	"time"
)

// A Node is a proxy of a whole tree, in which parents come before their children.
type Node struct {
	Site
	// Parent is an index, and RTT the round trip to it. The root has neither.
	Parent int
	RTT    time.Duration
}

// A Demand is a keyspace, and its reads a second at each node.
type Demand struct {
	Size      int64
	Reads     []float64
	Forbidden func(node int) bool
}

// Global returns the program of §7.2, which places every keyspace anywhere in the
// tree. Its gain is minus the milliseconds that readers wait for hosts in a second.
// Replies are taken to carry no changes, and readers to have their copies.
func Global(t *Terms, tree []Node, demands []Demand) Program {
	p := Program{Budget: t.Budget / Month.Seconds(), Least: make([]int, len(tree)), Most: make([]int, len(tree))}
	links := make([][]way, len(tree))
	for j, node := range tree {
		p.Most[j] = cmp.Or(t.Capacity(node.Site), len(demands))
		if j > 0 {
			parent, most := tree[node.Parent].Site, mostPolls(node.RTT)
			price := t.LinkPrice(node.Site, parent) + t.LinkPrice(parent, node.Site)
			links[j] = append(links[j], way{node.Parent, most, price, milliseconds(node.RTT)})
			links[node.Parent] = append(links[node.Parent], way{j, most, price, milliseconds(node.RTT)})
		}
	}
	for _, d := range demands {
		var options []Option
		for j, node := range tree {
			if !d.Forbidden(j) {
				s := gather(links, d.Reads, j, j)
				storage := float64(float64(d.Size) * t.StoragePrice(node.Site))
				options = append(options, Option{j, -s.wait, s.cost + storage})
			}
		}
		p.Items = append(p.Items, options)
	}
	return p
}

// A way leads to a neighbour, with the price of a byte there and another back.
type way struct {
	to                             int
	mostPolls, price, milliseconds float64
}

// A stream is what comes to a node in a second, from its clients and from behind.
type stream struct{ reads, polls, wait, cost float64 }

// gather adds up all that reaches a node from other ways than that to the host.
func gather(links [][]way, reads []float64, node, hostward int) stream {
	s := stream{reads: reads[node], polls: reads[node]}
	for _, w := range links[node] {
		if w.to != hostward {
			behind := gather(links, reads, w.to, node)
			polls := min(behind.polls, w.mostPolls)
			s.reads, s.polls = s.reads+behind.reads, s.polls+polls
			s.wait += behind.wait + float64(behind.reads*w.milliseconds)
			s.cost += behind.cost + float64(polls*bareSize*w.price)
		}
	}
	return s
}
