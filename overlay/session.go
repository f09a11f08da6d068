package overlay

import (
	"maps"
	"slices"
)

// A Link names a connection to a neighbour. The caller picks the names: never
// zero, and never one that it has used before.
type Link uint64

// A session is a child's stay under a parent. It begins when the child asks to
// attach. For the child it ends with the link; the parent keeps it until the
// lease has run out, because the child may be answering under that lease. A
// lapsed lease ends the session though not the link, and the child asks anew.
type session struct {
	link Link
	// open is set while messages can be exchanged.
	open bool
	// forwarded holds the submissions whose outcome this neighbour owes us.
	forwarded map[uint64]*request
	childLease
	parentLease
	traffic
	whereabouts
}

// A neighbour is the far end of a link.
type neighbour struct {
	session *session // nil for a child between sessions
	// revision says which messages it knows. Zero stands for 1.
	revision int
}

// The revisions of the protocol, after the first.
const (
	jointRevision   = 2
	lineageRevision = 3
)

// tree is a node's place among its neighbours.
type tree struct {
	links    map[Link]*neighbour
	parent   *session
	children []*session
	// applicants wait for this proxy to hold a lease.
	applicants []applicant
	path       []ID
	leaving    bool
	// toldConnected is what the children last heard of the way to the root.
	toldConnected bool
	// regionsChanged is set when neighbours may need to hear of regions.
	regionsChanged bool
}

// Attach makes the proxy at the far end of a new link the parent. If there is a
// parent already, that link is dropped once no proxy here or below relies on it.
func (n *Node[S, U]) Attach(link Link) {
	n.Detach()
	if n.root {
		n.drop(link, errRoot)
		return
	}
	n.links[link] = &neighbour{}
	n.apply(link)
}

// Detach leaves the parent in good order, so that it need not wait for the
// lease to end. The link appears in [Output.Drops] when that is done. At the
// root it does nothing.
func (n *Node[S, U]) Detach() {
	n.input()
	if n.root {
		return
	}
	old := n.parent
	n.leaveParent()
	n.void(func(bool) {
		if old != nil {
			n.post(old.link, Message[S, U]{body: &release{}})
			n.out.Drops = append(n.out.Drops, Drop{Link: old.link})
		}
	})
	if old != nil {
		delete(n.links, old.link)
	}
}

// apply starts a session with the parent by listing what it must keep current.
// A proxy whose disk is stuck would only delay writes, so it waits for that.
func (n *Node[S, U]) apply(link Link) {
	s := &session{link: link}
	n.parent, n.links[link].session = s, s
	n.afterSaves(func() {
		if n.parent != s {
			return
		}
		m := &attach{}
		for _, r := range n.inOrder() {
			if r.everywhere || r.dispute != nil && r.dispute.everywhere {
				m.holdings = append(m.holdings, holding{r.id, r.Version})
			}
		}
		n.post(link, Message[S, U]{body: m})
	})
}

func (n *Node[S, U]) onReset(s *session) {
	n.leaveParent()
	n.void(func(bool) {})
	n.apply(s.link)
}

func (n *Node[S, U]) leaveParent() {
	if n.parent != nil {
		n.close(n.parent)
		n.parent = nil
	}
}

// Extend says that the proxy at the far end of a link speaks revision 2 of the
// protocol. Call it right after [Node.Attach] or [Node.Adopt], at both ends. A link
// without it carries no transaction, region or bunch of updates.
func (n *Node[S, U]) Extend(link Link) { n.ExtendTo(link, jointRevision) }

// ExtendTo is [Node.Extend] for any revision. Revision 3 adds the healing of
// forks: it needs a [LineageCodec] on the link, and an [Arbiter] at both ends.
func (n *Node[S, U]) ExtendTo(link Link, revision int) {
	if peer := n.links[link]; peer != nil {
		peer.revision = revision
	}
}

func (n *Node[S, U]) revision(s *session) int {
	if peer := n.links[s.link]; peer != nil {
		return peer.revision
	}
	return 0
}

func (n *Node[S, U]) extended(s *session) bool { return n.revision(s) >= jointRevision }

// Disconnect reports that a link has ended. Unknown links are ignored.
func (n *Node[S, U]) Disconnect(link Link) {
	n.input()
	peer := n.links[link]
	delete(n.links, link)
	n.applicants = slices.DeleteFunc(n.applicants, func(a applicant) bool { return a.link == link })
	switch {
	case peer == nil || peer.session == nil:
	case peer.session == n.parent:
		n.leaveParent()
	case peer.session.leaseEnd > n.now:
		n.close(peer.session)
	default:
		n.endChild(peer.session)
	}
}

func (n *Node[S, U]) drop(link Link, err error) {
	n.Disconnect(link)
	n.out.Drops = append(n.out.Drops, Drop{link, err})
}

// close stops talking to a neighbour, and gives up on what it owes us.
func (n *Node[S, U]) close(s *session) {
	s.open, n.regionsChanged = false, true
	for _, tag := range slices.Sorted(maps.Keys(s.forwarded)) {
		n.abandon(s.forwarded[tag])
	}
	n.touchBlocked()
}

// void gives up the lease, and all hosting and subscriptions that rested on the
// session with the parent, here and below. It calls done when no proxy below
// can be relying on them.
func (n *Node[S, U]) void(done func(late bool)) {
	for _, r := range n.inOrder() {
		if r.hosted || r.below != nil {
			n.failProposals(r, 0, ErrUnknown)
			n.reroute(r, false, nil)
		}
		r.asOf = n.asOf(r)
		r.subscribed, r.subscribers, r.laggards = false, nil, nil
		r.stopTrailing()
		n.touch(r)
	}
	n.epoch++
	n.lease, n.servedLease = never, never
	round := &round{done: done, waiting: 1}
	for _, s := range n.children {
		s.granted = never
		n.send(s, ID{}, &void{receipt: n.expect(s, round)})
	}
	n.settleRound(round, false)
}

func (n *Node[S, U]) onVoid(s *session, m *void) {
	n.void(n.confirmation(s, m.receipt))
}
