package overlay

// maxFlows bounds the counts that a node keeps. One more starts them all anew.
const maxFlows = 1 << 14

// A Flow counts the reads and polls that took one way through a proxy.
type Flow struct {
	// From asked, and Via answered. Zero is the proxy itself.
	From, Via Link
	// Beyond is what Via, in turn, calls the link that answered it. It is zero
	// if Via had the answer, or is of a revision before 5.
	Beyond Link
	Polls  uint64
}

type flowKey struct{ from, via, beyond Link }

// flows holds running counts. Some may be for links that have ended.
type flows map[flowKey]uint64

// Flows returns running counts, in no particular order. Now and then they all
// start anew. Some may name links that have ended.
func (n *Node[S, U]) Flows() []Flow {
	all := make([]Flow, 0, len(n.flows))
	for key, polls := range n.flows {
		all = append(all, Flow{key.from, key.via, key.beyond, polls})
	}
	return all
}

// countFlow records that a neighbour, or a client if from is nil, was given an answer.
func (c *core[S, U]) countFlow(from *session, a *answer[S]) {
	key := flowKey{via: a.via, beyond: a.beyond}
	if from != nil {
		key.from = from.link
	}
	if key == (flowKey{}) {
		return
	}
	if c.flows == nil || len(c.flows) == maxFlows && c.flows[key] == 0 {
		c.flows = flows{}
	}
	c.flows[key]++
}
