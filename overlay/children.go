package overlay

import "slices"

type pendingChild struct {
	link     Link
	holdings []holding
}

// Adopt takes the proxy at the far end of a new link as a child.
func (n *Node[S, U]) Adopt(link Link) {
	n.input()
	n.links[link] = &neighbour{}
}

func (ss *sessions[S, U]) onAttach(link Link, peer *neighbour, m *attach) error {
	if peer.session != nil || slices.ContainsFunc(ss.pending, func(a pendingChild) bool { return a.link == link }) {
		return errProtocol
	}
	ss.pending = append(ss.pending, pendingChild{link, m.holdings})
	return nil
}

// acceptChildren starts the sessions of the children that wait.
func (ss *sessions[S, U]) acceptChildren() {
	if !ss.leases.leased() {
		return
	}
	for _, a := range ss.pending {
		s := &session{link: a.link, open: true, proxy: ss.links[a.link].proxy}
		ss.links[a.link].session = s
		ss.children = append(ss.children, s)
		ss.leases.startChild(s, func() { ss.catchUp(s, a.holdings) })
		ss.regionsChanged = true
	}
	ss.pending = nil
}

// catchUp sends a new child what it lacks of the objects that are everywhere,
// and tells it which of its own no longer are.
func (ss *sessions[S, U]) catchUp(s *session, holdings []holding) {
	have := make(map[ID]Version, len(holdings))
	for _, h := range holdings {
		have[h.object] = h.version
		if r := ss.replicas[h.object]; r == nil || !r.everywhere {
			ss.send(s, h.object, &push{})
		}
	}
	replicas := ss.inOrder()
	for _, anchored := range []bool{true, false} {
		for _, r := range replicas {
			switch v, listed := have[r.id]; {
			case !r.everywhere || r.Anchored != anchored:
			case !listed:
				// The child may hold a copy that ends in lost updates, and the rest of
				// the log must not be applied on top of those.
				ss.sendDelta(s, r.id, &push{everywhere: true}, delta[S, U]{whole: true, state: r.state})
			case v.is(r.Version):
			case v.Number <= r.Version.Number || ss.revision(s) >= lineageRevision:
				ss.sendDelta(s, r.id, &push{everywhere: true}, r.catchUpFrom(v))
			}
		}
	}
}

// endChild forgets a child that holds no lease, and reports what it hosted.
func (ss *sessions[S, U]) endChild(s *session) {
	ss.close(s)
	ss.children = slices.DeleteFunc(ss.children, func(c *session) bool { return c == s })
	if peer := ss.links[s.link]; peer != nil {
		peer.session = nil
	}
	ss.pushes.expireReceipts(s, forever)
	for _, r := range ss.inOrder() {
		if r.below == s && len(r.waiters) > 0 {
			ss.leases.waitedForChild(s, s.lastBeat())
		}
		if r.below == s {
			ss.migration.loseHost(r)
		}
		if r.removeSubscriber(s) || r.removeLagSubscriber(s) {
			ss.touch(r)
		}
	}
}
