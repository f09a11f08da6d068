package overlay

func (c *core[S, U]) send(s *session, object ID, b body) {
	c.sendDelta(s, object, b, delta[S, U]{})
}

// sendDelta sends a message within a session, unless that has closed.
func (c *core[S, U]) sendDelta(s *session, object ID, b body, d delta[S, U]) {
	if !s.open {
		return
	}
	if d.whole && c.revision(s) >= lineageRevision && c.replicas[object] != nil {
		d.unsaved = c.replicas[object].recentSteps()
	}
	if c.surveyed {
		c.meterCopy(object, s, d)
	}
	c.post(s.link, Message[S, U]{object: object, body: b, delta: d})
}

func (c *core[S, U]) post(link Link, m Message[S, U]) {
	m.stamp = c.stamp()
	c.counters.Messages++
	if m.delta.whole {
		c.counters.Snapshots++
	}
	c.out.Sends = append(c.out.Sends, Send[S, U]{link, m})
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
		err = n.sessions.onAttach(link, peer, a)
	case peer.session == nil:
		if _, leaving := m.body.(*release); leaving {
			n.sessions.drop(link, nil)
		} // Anything else was sent before the child heard that its session lapsed.
	case peer.session == n.parent:
		err = n.fromParent(peer.session, m)
	default:
		err = n.fromChild(peer.session, m)
	}
	if err != nil {
		n.sessions.drop(link, err)
	}
}

func (n *Node[S, U]) fromParent(s *session, m Message[S, U]) error {
	if b, ok := m.body.(*renewal); ok {
		return n.leases.onRenewal(s, b)
	}
	if !s.open {
		return outsideSession(m.body)
	}
	switch b := m.body.(type) {
	case *reset:
		n.sessions.onReset(s)
	case *void:
		n.sessions.onVoid(s, b)
	case *push:
		return n.pushes.onPush(s, m.object, b, m.delta)
	case *subscribed:
		return n.subscriptions.onSubscribed(s, m.object, b, m.delta)
	case *wanted:
		n.recovery.onWanted(s, m.object, b)
	case *backedUp:
		n.updates.onBackedUp(m.object, b)
	case *joined:
		return n.transactions.onJoined(s, b, m.parts)
	case *bunch:
		return n.subscriptions.onBunch(s, m.object, b, m.delta)
	case *excerptReply:
		return n.excerpts.onReply(s, b, m.delta)
	case *recheck:
		n.forks.onRecheck(m.object, b)
	case *ruling:
		return n.forks.onRuling(m.object, b, m.delta)
	default:
		return n.fromEither(s, m)
	}
	return nil
}

// outsideSession lets pass a large reply that the end of its session has overtaken.
func outsideSession(b body) error {
	switch b.(type) {
	case *pollReply, *joined:
		return nil
	}
	return errProtocol
}

func (n *Node[S, U]) fromChild(s *session, m Message[S, U]) error {
	switch b := m.body.(type) {
	case *heartbeat:
		n.leases.onHeartbeat(s, b)
	case *release:
		n.sessions.endChild(s)
		n.sessions.drop(s.link, nil)
	case *confirm:
		n.pushes.onConfirm(s, b)
	case *subscribe:
		n.subscriptions.onSubscribe(s, m.object, b)
	case *unsubscribe:
		n.subscriptions.onUnsubscribe(s, m.object)
	case *backup:
		return n.updates.onBackup(s, m.object, b, m.delta)
	case *claim:
		n.recovery.onClaim(s, b)
	case *found:
		n.recovery.onFound(s, m.object, m.delta)
	case *hostLost:
		n.migration.onHostLost(s, m.object)
	case *join:
		n.transactions.onJoin(s, b, m.parts)
	case *excerptRequest:
		n.excerpts.onRequest(s, m.object, b)
	case *trail:
		n.subscriptions.onTrail(s, m.object, b)
	case *appeal:
		return n.forks.onAppeal(s, m.object, b)
	case *resync:
		n.forks.onResync(s, m.object, b)
	case *forked:
		n.forks.onForked(m.object, b)
	default:
		return n.fromEither(s, m)
	}
	return nil
}

func (n *Node[S, U]) fromEither(s *session, m Message[S, U]) error {
	switch b := m.body.(type) {
	case *poll:
		n.reads.onPoll(s, m.object, b, false)
	case *extraPoll:
		n.reads.onPoll(s, m.object, (*poll)(b), true)
	case *pollDeclined:
		n.reads.onPollDeclined(s, m.object, b)
	case *pollReply:
		return n.reads.onPollReply(s, m.object, b, m.delta)
	case *submit:
		return n.updates.onSubmit(s, m.object, b, m.delta)
	case *outcome:
		n.updates.onOutcome(s, b)
		n.excerpts.onOutcome(s, b)
	case *offer:
		n.migration.onOffer(s, m.object, b)
	case *offerReply:
		n.migration.onOfferReply(m.object, b)
	case *handover:
		return n.migration.onHandover(s, m.object, m.delta)
	case *probation:
		n.probations.onProbation(s, b)
	case *regions:
		n.sessions.onRegions(s, b)
	default:
		return errProtocol
	}
	return nil
}
