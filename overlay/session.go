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
	// proxy is zero but for a child that the caller has identified.
	proxy ID
	// lastPoll is the tag of the neighbour's latest poll.
	lastPoll uint64
	// connected and leaving are what a parent said in its last renewal.
	connected, leaving bool
	childLease
	childConduct
	receipts
	parentLease
	traffic
	peerRegions
}

func (s *session) identified() bool { return s.proxy != ID{} }

// A neighbour is the far end of a link.
type neighbour struct {
	session *session // nil for a child between sessions
	// revision says which messages it knows. Zero stands for 1.
	revision int
	proxy    ID
}

// The revisions of the protocol, after the first.
const (
	transactionRevision = 2
	lineageRevision     = 3
	probationRevision   = 4
	stagingRevision     = 4
	pacingRevision      = 5
	flowRevision        = 5
	excerptRevision     = 5
)

// tree is a node's place among its neighbours.
type tree struct {
	links    map[Link]*neighbour
	parent   *session
	children []*session
	path     []ID
	leaving  bool
	// announce is set when children should hear from us whatever their leases.
	announce bool
	// regionsChanged is set when neighbours may need to hear of regions.
	regionsChanged bool
	// parentWait is zero unless a parent owes us a renewal.
	parentWait Wait
}

// sessions begins and ends the stays of neighbours.
type sessions[S, U any] struct {
	*core[S, U]
	conduct   *conduct[S, U]
	copies    *copies[S, U]
	disk      *disk[S, U]
	leases    *leases[S, U]
	migration *migration[S, U]
	pushes    *pushes[S, U]
	requests  *requests[S, U]
	updates   *updates[S, U]

	// pending are children that wait for this proxy to hold a lease.
	pending []pendingChild
}

// hasParent reports whether messages can be sent to a parent.
func (t *tree) hasParent() bool { return t.parent != nil && t.parent.open }

// Attach makes the proxy at the far end of a new link the parent. If there is a
// parent already, that link is dropped once no proxy here or below relies on it.
func (n *Node[S, U]) Attach(link Link) {
	n.Detach()
	if n.root {
		n.sessions.drop(link, errRoot)
		return
	}
	n.links[link] = &neighbour{}
	n.sessions.requestSession(link)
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
	if old != nil {
		n.endParentWait()
	}
	n.sessions.leaveParent()
	n.sessions.revokeLease(func(bool) {
		if old != nil {
			n.post(old.link, Message[S, U]{body: &release{}})
			n.out.Drops = append(n.out.Drops, Drop{Link: old.link})
		}
	})
	if old != nil {
		delete(n.links, old.link)
	}
}

// requestSession starts a session with the parent by listing what it must keep current.
// A proxy whose disk is stuck would only delay writes, so it waits for that.
func (ss *sessions[S, U]) requestSession(link Link) {
	s := &session{link: link}
	ss.parent = s
	ss.links[link].session = s
	ss.disk.afterSaves(func() {
		if ss.parent != s {
			return
		}
		m := &attach{}
		for _, r := range ss.inOrder() {
			if r.everywhere || r.dispute != nil && r.dispute.everywhere {
				m.holdings = append(m.holdings, holding{r.id, r.Version})
			}
		}
		ss.post(link, Message[S, U]{body: m})
	})
}

func (ss *sessions[S, U]) onReset(s *session) {
	ss.endParentWait()
	ss.leaveParent()
	ss.revokeLease(func(bool) {})
	ss.requestSession(s.link)
}

func (ss *sessions[S, U]) leaveParent() {
	if ss.parent != nil {
		ss.close(ss.parent)
		ss.parent = nil
	}
}

// Extend says that the proxy at the far end of a link speaks revision 2 of the
// protocol. Call it right after [Node.Attach] or [Node.Adopt], at both ends. A link
// without it carries no transaction, region or bounded-lag subscription.
func (n *Node[S, U]) Extend(link Link) { n.ExtendTo(link, transactionRevision) }

// ExtendTo is [Node.Extend] for any revision. Revision 3 adds the healing of
// forks: it needs a [LineageCodec] on the link, and an [Arbiter] at both ends.
// Revision 4 lets other messages overtake a parent's pollReply or joined, which may be large.
// Revision 5 lets several polls for one object be in flight, and has replies say which way they came.
// It also adds excerpts.
func (n *Node[S, U]) ExtendTo(link Link, revision int) {
	if peer := n.links[link]; peer != nil {
		peer.revision = revision
	}
}

func (c *core[S, U]) revision(s *session) int {
	if peer := c.links[s.link]; peer != nil {
		return peer.revision
	}
	return 0
}

func (c *core[S, U]) extended(s *session) bool { return c.revision(s) >= transactionRevision }

// Disconnect reports that a link has ended. Unknown links are ignored.
func (n *Node[S, U]) Disconnect(link Link) { n.sessions.disconnect(link) }

func (ss *sessions[S, U]) disconnect(link Link) {
	ss.input()
	peer := ss.links[link]
	delete(ss.links, link)
	ss.pending = slices.DeleteFunc(ss.pending, func(a pendingChild) bool { return a.link == link })
	switch {
	case peer == nil || peer.session == nil:
	case peer.session == ss.parent:
		ss.awaitParent()
		ss.leaveParent()
	case peer.session.leasedUntil() > ss.now:
		ss.conduct.onLinkLost(peer.session)
		ss.close(peer.session)
	default:
		ss.conduct.onLinkLost(peer.session)
		ss.endChild(peer.session)
	}
}

func (ss *sessions[S, U]) drop(link Link, err error) {
	ss.disconnect(link)
	ss.out.Drops = append(ss.out.Drops, Drop{link, err})
}

// close stops talking to a neighbour, and gives up on what it owes us.
func (ss *sessions[S, U]) close(s *session) {
	s.open, ss.regionsChanged = false, true
	for _, tag := range slices.Sorted(maps.Keys(s.forwarded)) {
		ss.requests.abandon(s.forwarded[tag])
	}
	ss.touchBlocked()
}

// revokeLease gives up the lease, and all hosting and subscriptions that rested on the
// session with the parent, here and below. It calls done when no proxy below
// can be relying on them.
func (ss *sessions[S, U]) revokeLease(done func(late bool)) {
	for _, r := range ss.inOrder() {
		if r.hosted || r.below != nil {
			ss.updates.failProposals(r, 0, ErrUnknown)
			ss.migration.reroute(r, false, nil)
		}
		r.asOf = ss.copies.asOf(r)
		r.subscribed, r.subscribers, r.lagSubscribers = false, nil, nil
		r.endLagBound()
		ss.touch(r)
	}
	ss.leases.revoke()
	round := &round{done: done, waiting: 1}
	for _, s := range ss.children {
		ss.send(s, ID{}, &void{receipt: ss.pushes.expect(s, round)})
	}
	ss.pushes.countDown(round, false)
}

func (ss *sessions[S, U]) onVoid(s *session, m *void) {
	ss.revokeLease(ss.pushes.confirmation(s, m.receipt))
}
