package overlay

func (n *Node[S, U]) send(s *session, object ID, b body) {
	n.sendDelta(s, object, b, delta[S, U]{})
}

// sendDelta sends a message within a session, unless that has closed.
func (n *Node[S, U]) sendDelta(s *session, object ID, b body, d delta[S, U]) {
	if !s.open {
		return
	}
	if d.whole && n.revision(s) >= lineageRevision && n.replicas[object] != nil {
		d.unsaved = n.replicas[object].recentSteps()
	}
	n.post(s.link, Message[S, U]{object: object, body: b, delta: d})
}

func (n *Node[S, U]) post(link Link, m Message[S, U]) {
	m.stamp = n.stamp()
	n.counters.Messages++
	if m.delta.whole {
		n.counters.Snapshots++
	}
	n.out.Sends = append(n.out.Sends, Send[S, U]{link, m})
}

// Receive hands the node a message from a link. A message that breaks the
// protocol, or that fails verification, changes nothing and drops the link.
func (n *Node[S, U]) Receive(link Link, m Message[S, U]) {
	n.input()
	peer := n.links[link]
	if peer == nil {
		return
	}
	n.observe(m.stamp)
	var err error
	switch a, attaching := m.body.(*attach); {
	case attaching:
		err = n.onAttach(link, peer, a)
	case peer.session == nil:
		if _, leaving := m.body.(*release); leaving {
			n.drop(link, nil)
		} // Anything else was sent before the child heard that its session lapsed.
	case peer.session == n.parent:
		err = n.fromParent(peer.session, m)
	default:
		err = n.fromChild(peer.session, m)
	}
	if err != nil {
		n.drop(link, err)
	}
}

func (n *Node[S, U]) fromParent(s *session, m Message[S, U]) error {
	if b, ok := m.body.(*renewal); ok {
		return n.onRenewal(s, b)
	}
	if !s.open {
		return errProtocol
	}
	switch b := m.body.(type) {
	case *reset:
		n.onReset(s)
	case *void:
		n.onVoid(s, b)
	case *push:
		return n.onPush(s, m.object, b, m.delta)
	case *subscribed:
		return n.onSubscribed(s, m.object, b, m.delta)
	case *wanted:
		n.onWanted(s, m.object, b)
	case *backedUp:
		n.onBackedUp(m.object, b)
	case *joined:
		return n.onJoined(s, b, m.parts)
	case *bunch:
		return n.onBunch(s, m.object, b, m.delta)
	case *recheck:
		n.onRecheck(m.object, b)
	case *ruling:
		return n.onRuling(m.object, b, m.delta)
	default:
		return n.fromEither(s, m)
	}
	return nil
}

func (n *Node[S, U]) fromChild(s *session, m Message[S, U]) error {
	switch b := m.body.(type) {
	case *heartbeat:
		n.onHeartbeat(s, b)
	case *release:
		n.endChild(s)
		n.drop(s.link, nil)
	case *confirm:
		n.onConfirm(s, b)
	case *subscribe:
		n.onSubscribe(s, m.object, b)
	case *unsubscribe:
		n.onUnsubscribe(s, m.object)
	case *backup:
		return n.onBackup(s, m.object, b, m.delta)
	case *claim:
		n.onClaim(s, b)
	case *found:
		n.onFound(s, m.object, m.delta)
	case *hostLost:
		n.onHostLost(s, m.object)
	case *join:
		n.onJoin(s, b, m.parts)
	case *trail:
		n.onTrail(s, m.object, b)
	case *appeal:
		return n.onAppeal(s, m.object, b)
	case *resync:
		n.onResync(s, m.object, b)
	case *forked:
		n.onForked(m.object, b)
	default:
		return n.fromEither(s, m)
	}
	return nil
}

func (n *Node[S, U]) fromEither(s *session, m Message[S, U]) error {
	switch b := m.body.(type) {
	case *poll:
		n.onPoll(s, m.object, b)
	case *pollReply:
		return n.onPollReply(s, m.object, b, m.delta)
	case *submit:
		return n.onSubmit(s, m.object, b, m.delta)
	case *outcome:
		n.onOutcome(s, b)
	case *offer:
		n.onOffer(s, m.object, b)
	case *offerReply:
		n.onOfferReply(m.object, b)
	case *handover:
		return n.onHandover(s, m.object, m.delta)
	case *regions:
		n.onRegions(s, b)
	default:
		return errProtocol
	}
	return nil
}
