package overlay

import "slices"

type applicant struct {
	link     Link
	holdings []holding
}

// Adopt takes the proxy at the far end of a new link as a child.
func (n *Node[S, U]) Adopt(link Link) {
	n.input()
	n.links[link] = &neighbour{}
}

func (n *Node[S, U]) onAttach(link Link, peer *neighbour, m *attach) error {
	if peer.session != nil || slices.ContainsFunc(n.applicants, func(a applicant) bool { return a.link == link }) {
		return errProtocol
	}
	n.applicants = append(n.applicants, applicant{link, m.holdings})
	return nil
}

// acceptChildren starts the applicants' sessions. A child has no lease until it
// has caught up, so no write waits for that.
func (n *Node[S, U]) acceptChildren() {
	if !n.leased() {
		return
	}
	for _, a := range n.applicants {
		s := &session{link: a.link, open: true, childLease: childLease{leaseEnd: never, granted: never}}
		n.links[a.link].session = s
		n.children = append(n.children, s)
		n.renew(s) // opens the session at the child, and grants nothing
		n.catchUp(s, a.holdings)
		s.caughtUp = true
		n.renew(s)
		n.regionsChanged = true
	}
	n.applicants = nil
}

// catchUp sends a new child what it lacks of the objects that are everywhere,
// and tells it which of its own no longer are.
func (n *Node[S, U]) catchUp(s *session, holdings []holding) {
	have := make(map[ID]Version, len(holdings))
	for _, h := range holdings {
		have[h.object] = h.version
		if r := n.replicas[h.object]; r == nil || !r.everywhere {
			n.send(s, h.object, &push{})
		}
	}
	replicas := n.inOrder()
	for _, anchored := range []bool{true, false} {
		for _, r := range replicas {
			switch v, listed := have[r.id]; {
			case !r.everywhere || r.Anchored != anchored:
			case !listed:
				// The child may hold a copy that ends in lost updates, and the rest of
				// the log must not be applied on top of those.
				n.sendDelta(s, r.id, &push{everywhere: true}, delta[S, U]{whole: true, state: r.state})
			case v.is(r.Version):
			case v.Number <= r.Version.Number || n.revision(s) >= lineageRevision:
				n.sendDelta(s, r.id, &push{everywhere: true}, r.catchUpFrom(v))
			}
		}
	}
}

// endChild forgets a child that holds no lease, and reports what it hosted.
func (n *Node[S, U]) endChild(s *session) {
	n.close(s)
	n.children = slices.DeleteFunc(n.children, func(c *session) bool { return c == s })
	if peer := n.links[s.link]; peer != nil {
		peer.session = nil
	}
	n.expireReceipts(s, forever)
	for _, r := range n.inOrder() {
		if r.below == s {
			n.loseHost(r)
		}
		if r.removeSubscriber(s) || r.removeLaggard(s) {
			n.touch(r)
		}
	}
}
