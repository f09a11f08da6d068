package overlay

// onBackup takes an update from the host of an object that commits there, and
// passes it toward the root. The host's parent is its backup, and says when the
// update is on disk.
func (n *Node[S, U]) onBackup(s *session, id ID, m *backup, d delta[S, U]) error {
	r := n.replicas[id]
	if r == nil || r.below != s || !n.root && n.parent == nil {
		return nil // the host is about to learn that it is one no longer
	}
	if !r.HostCommits || d.whole {
		return errProtocol
	}
	if err := n.absorb(r, d, false); err != nil {
		return err
	}
	if !n.root {
		n.sendDelta(n.parent, id, &backup{}, d)
	}
	if m.first {
		version := r.Version
		n.afterBatch(r.batch, func() { n.send(s, id, &backedUp{version: version, saved: !r.saveFailed}) })
	}
	return nil
}

func (n *Node[S, U]) onBackedUp(id ID, m *backedUp) {
	r := n.replicas[id]
	if r == nil || len(r.pipeline) == 0 || r.pipeline[0].next.Version != m.version {
		return
	}
	if !m.saved {
		n.answerWriters(r.pipeline[0], ErrUnknown)
	}
	n.commit(r)
}
