package overlay

// Standing is what a caller needs to know to choose a node's parent.
type Standing struct {
	Leased bool
	// Rooted says that the node holds a lease, and knows of no broken link or
	// leaving proxy from the root down to itself.
	Rooted bool
	// ParentLeaving says that the parent has called [Node.Leave].
	ParentLeaving bool
	// Relaying says that an object commits at a host below. A change of parent could
	// lose its last updates.
	Relaying bool
	// Children counts those whose links are up.
	Children int
}

// Standing is cheap enough to ask for after every Flush.
func (n *Node[S, U]) Standing() Standing {
	s := Standing{
		Leased:        n.leases.leased(),
		Rooted:        n.leases.leased() && n.connected(),
		ParentLeaving: n.parent != nil && n.parent.leaving,
		Relaying:      n.cache.relaying(),
	}
	for _, child := range n.children {
		if child.open {
			s.Children++
		}
	}
	return s
}

// Leave asks the children to attach elsewhere. The node serves them until they
// have, so that they need not go without a lease while they search.
func (n *Node[S, U]) Leave() {
	n.input()
	n.leaving = true
	n.announce = true
}

func (c *core[S, U]) connected() bool {
	return !c.leaving && (c.root || c.parent != nil && c.parent.connected)
}

// Awaited returns the children with a lease that an object's next update may wait for: all,
// if that makes it [Traits.Everywhere]. The links of some may have ended.
func (n *Node[S, U]) Awaited(id ID, everywhere bool) (links []Link) {
	r := n.replicas[id]
	for _, s := range n.children {
		if s.leasedUntil() != never && (everywhere || r != nil && r.isPushedTo(s)) {
			links = append(links, s.link)
		}
	}
	return links
}
