package overlay

import (
	"iter"
	"slices"
)

// Status is a node's place in the tree.
type Status struct {
	Root   bool
	Leased bool
	// Path leads from the root to this proxy, as of the last renewal.
	Path []ID
	// Children are the links of the children that are being pushed to.
	Children []Link
	// Cached counts the objects that [Config.CacheLimit] applies to.
	Cached   int
	Counters Counters
	// Probations are those that are active, anywhere in the tree.
	Probations []Probation
}

// Status reports the node's place in the tree.
func (n *Node[S, U]) Status() Status {
	status := Status{
		Root: n.root, Leased: n.leases.leased(), Path: slices.Clone(n.path),
		Cached: n.cache.size(), Counters: n.counters, Probations: n.probations.listActive(),
	}
	for _, s := range n.children {
		if s.open {
			status.Children = append(status.Children, s.link)
		}
	}
	return status
}

// A Holding describes a node's copy of one object.
type Holding struct {
	Version    Version
	Hosted     bool
	Subscribed bool
	// Below is the link to the child under which the host is, or zero.
	Below Link
}

// Holdings yields the objects that the node holds, in no particular order.
func (n *Node[S, U]) Holdings() iter.Seq2[ID, Holding] {
	return func(yield func(ID, Holding) bool) {
		for id, r := range n.replicas {
			h := Holding{Version: r.Version, Hosted: n.hosts(r) && n.regionAllowed(r), Subscribed: n.copies.current(r)}
			if r.below != nil {
				h.Below = r.below.link
			}
			if r.held() && !yield(id, h) {
				return
			}
		}
	}
}
