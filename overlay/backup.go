package overlay

// onBackup takes an update from the host of an object that commits there, and
// passes it toward the root. The host's parent is its backup, and says when the
// update is on disk.
func (up *updates[S, U]) onBackup(s *session, id ID, m *backup, d delta[S, U]) error {
	r := up.replicas[id]
	if r == nil || r.below != s || !up.root && up.parent == nil {
		return nil // the host is about to learn that it is one no longer
	}
	if !r.HostCommits || d.whole {
		return errProtocol
	}
	if err := up.copies.absorb(r, d, false); err != nil {
		return err
	}
	if !up.root {
		up.sendDelta(up.parent, id, &backup{}, d)
	}
	if m.first {
		version := r.Version
		up.disk.afterSave(r, func() { up.send(s, id, &backedUp{version: version, saved: !r.diskIsBehind()}) })
	}
	return nil
}

func (up *updates[S, U]) onBackedUp(id ID, m *backedUp) {
	r := up.replicas[id]
	if r == nil || len(r.pipeline) == 0 || r.pipeline[0].next.Version != m.version {
		return
	}
	if !m.saved {
		up.answerWriters(r.pipeline[0], ErrUnknown)
	}
	up.commit(r)
}
