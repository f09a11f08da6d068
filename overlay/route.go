package overlay

// Route is for a caller that carries a read to the host itself, as it must if
// the object is too large to share. It returns the link toward the host, which
// is zero at the host and at a proxy without a parent. The host counts the read
// as demand from the link that it came by, or from its own clients if that is zero.
func (n *Node[S, U]) Route(object ID, from Link) (next Link, hosted bool) {
	n.input()
	r := n.replica(object)
	if toward := n.toward(r); toward != nil {
		return toward.link, false
	}
	if n.hosts(r) {
		n.demand(r).add(n.sessionOn(from), 1, n.config.Migration.Window)
	}
	return 0, n.hosts(r)
}

// Move has an object's host offer it to a neighbour, whatever the demand and the
// object's size. At any other proxy it does nothing.
func (n *Node[S, U]) Move(object ID, to Link) {
	n.input()
	if r, s := n.replica(object), n.sessionOn(to); s != nil && !r.onOffer() && n.copies.authoritative(r) {
		n.migration.makeOffer(r, s)
	}
}

func (c *core[S, U]) sessionOn(link Link) *session {
	if peer := c.links[link]; peer != nil {
		return peer.session
	}
	return nil
}

// Object returns the object that a message is about, if it is about one.
func (m Message[S, U]) Object() ID { return m.object }
