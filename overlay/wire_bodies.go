package overlay

// The fields of each kind of message, in their order on the wire.

func (*release) code(*coder)     {}
func (*unsubscribe) code(*coder) {}
func (*hostLost) code(*coder)    {}
func (*found) code(*coder)       {}
func (*reset) code(*coder)       {}
func (*handover) code(*coder)    {}

func (m *subscribe) code(c *coder)  { c.version(&m.have) }
func (m *subscribed) code(c *coder) { c.bool(&m.granted) }
func (m *wanted) code(c *coder)     { c.version(&m.have) }
func (m *claim) code(c *coder)      { (*attach)(m).code(c) }
func (m *backup) code(c *coder)     { c.bool(&m.first) }
func (m *void) code(c *coder)       { c.uint(&m.receipt) }
func (m *offer) code(c *coder)      { c.uint(&m.tag) }

func (m *attach) code(c *coder) {
	codeList(c, &m.holdings, maxHoldings, func(h *holding) {
		c.id(&h.object)
		c.version(&h.version)
	})
}

func (m *heartbeat) code(c *coder) { c.durations(&m.sent, &m.echo) }

func (m *renewal) code(c *coder) {
	c.bool(&m.caughtUp)
	c.durations(&m.beat, &m.duration, &m.length, &m.at)
	codeList(c, &m.path, maxDepth, c.id)
	c.bool(&m.connected)
	c.bool(&m.leaving)
}

func (m *confirm) code(c *coder) {
	c.uint(&m.receipt)
	c.bool(&m.late)
}

func (m *push) code(c *coder) {
	c.bool(&m.everywhere)
	c.uint(&m.receipt)
}

func (m *backedUp) code(c *coder) {
	c.version(&m.version)
	c.bool(&m.saved)
}

func (m *poll) code(c *coder) {
	c.uint(&m.tag)
	c.bool(&m.host)
	c.stamp(&m.after)
	c.durations(&m.maxAge)
	c.uint(&m.floor)
	c.version(&m.have)
	c.uint(&m.reads)
}

func (m *extraPoll) code(c *coder) { (*poll)(m).code(c) }

func (m *pollDeclined) code(c *coder) { c.uint(&m.tag) }

func (m *pollReply) code(c *coder) {
	c.uint(&m.tag)
	c.durations(&m.age)
	// With no via, this is the boolean that earlier revisions read.
	source := uint64(m.via) << 1
	if m.fromHost {
		source |= 1
	}
	c.uint(&source)
	if c.in != nil {
		m.via, m.fromHost = Link(source>>1), source&1 == 1
	}
	c.stamp(&m.stamp)
	c.stamp(&m.written)
}

func (m *submit) code(c *coder) {
	c.uint(&m.tag)
	c.durations(&m.timeout)
}

func (m *outcome) code(c *coder) {
	c.uint(&m.tag)
	c.error(&m.err)
	c.id(&m.host)
}

func (m *offerReply) code(c *coder) {
	c.uint(&m.tag)
	c.bool(&m.accepted)
	c.version(&m.have)
}

func (m *joined) code(c *coder) { c.uint(&m.tag) }

func (m *join) code(c *coder) {
	c.uint(&m.tag)
	if p := c.bounded(uint64(m.purpose), uint64(settling)); c.in != nil {
		m.purpose = purpose(p)
	}
	c.durations(&m.timeout)
}

func (m *regions) code(c *coder) {
	c.region(&m.own)
	codeList(c, &m.within, maxRegions, c.region)
}

func (m *trail) code(c *coder) {
	c.uint(&m.tag)
	c.version(&m.have)
}

func (m *bunch) code(c *coder) {
	c.uint(&m.tag)
	c.uint(&m.receipt)
	c.bool(&m.more)
}

func (m *resync) code(c *coder) { c.version(&m.have) }

func (m *recheck) code(c *coder) { c.version(&m.have) }

func (m *appeal) code(c *coder) {
	c.route(&m.route)
	c.version(&m.have)
}

func (m *ruling) code(c *coder) {
	c.route(&m.route)
	c.version(&m.lost)
	if v := c.bounded(uint64(m.verdict), uint64(unsupported)); c.in != nil {
		m.verdict = verdict(v)
	}
	codeList(c, &m.word, maxWord, c.byte)
}

func (m *forked) code(c *coder) {
	c.id(&m.proxy)
	c.version(&m.lost)
}

func (m *probation) code(c *coder) {
	c.id(&m.Proxy)
	c.id(&m.Parent)
	c.bool(&m.Active)
	if v := c.bounded(uint64(m.Cause), uint64(Unconfirmed)); c.in != nil {
		m.Cause = ProbationCause(v)
	}
	c.durations(&m.Term, &m.ttl)
	c.uint(&m.serial)
}

func (m *excerptRequest) code(c *coder) {
	c.uint(&m.tag)
	c.bool(&m.host)
	c.uint(&m.floor)
	c.durations(&m.timeout)
	c.text(&m.question, maxQuestion)
	c.bool(&m.takesWhole)
}

func (m *excerptReply) code(c *coder) {
	c.uint(&m.tag)
	c.durations(&m.waited)
	c.bool(&m.declined)
	c.uint(&m.size)
	c.blob(&m.excerpt, maxExcerpt)
}
