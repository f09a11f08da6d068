package overlay

import (
	"slices"
	"time"
)

// A Load is the use that was made of an object through this proxy. It leaves out
// the reads that a subscription answered, which do not depend on the host.
type Load struct {
	Object ID
	Size   int64
	Hosted bool
	// Pinned says that the object is over [Migration.MaxSize], or is on offer.
	Pinned bool
	// Watched is the time that the sources cover: since the last survey, or since
	// the host changed. It is zero for an object that the last survey did not see.
	Watched time.Duration
	Sources []Source
	// Holders are the neighbours that are known to have a copy, if the object is
	// hosted here. A move to any other sends it whole.
	Holders []Link
	// Paced says that some reads could not share a poll in flight. For such reads
	// a proxy sends up to six polls in a round trip, and not one.
	Paced bool
}

// A Source is the load from one neighbour, or from this proxy's own clients.
type Source struct {
	// From is zero for clients.
	From Link
	// Reads is counted at the host alone. It includes those that were paused on
	// their way, and updates that commit at the host.
	Reads float64
	// Bytes is about the size of the replies to the Polls. It leaves out a
	// neighbour's first copy, which is sent once wherever the host is.
	Polls, Bytes float64
	// Copies is the bytes of the whole copies that the neighbour was sent since the
	// last survey, and that Bytes leaves out. Those of objects that have been
	// evicted meanwhile are all counted under the last of them.
	Copies float64
}

// A meter counts an object's load between two surveys.
type meter struct {
	since   time.Duration
	sources []metered
	paced   bool
}

type metered struct {
	Source
	from *session
	// sent is about the version that the neighbour has.
	sent Version
	// sentWhole says that Bytes has the whole copy that answers the last poll.
	sentWhole bool
}

// Survey is for a caller that chooses hosts itself, with [Node.Move]. It returns
// the load on each object that is hosted here or was polled or copied from here,
// in no particular order, and starts to count anew. Nothing is counted before the
// first call. Anchored objects are left out.
func (n *Node[S, U]) Survey() (loads []Load) {
	n.surveyed = true
	evicted := n.evictedLoad
	n.evictedLoad = Load{}
	for id, r := range n.replicas {
		if !r.held() || r.Anchored {
			continue
		}
		if r.recent.meter == nil {
			r.recent.meter = &meter{since: n.now}
		}
		m := r.recent.meter
		m.follow(r.hostChangedAt())
		load := Load{
			Object: id, Size: r.Size, Hosted: n.hosts(r), Watched: n.now - m.since,
			Pinned: r.Size > n.config.Migration.MaxSize || r.onOffer(), Paced: m.paced,
		}
		m.since = n.now
		m.paced = false
		m.sources = slices.DeleteFunc(m.sources, func(s metered) bool { return s.from != nil && !s.from.open })
		for i, s := range m.sources {
			if s.Reads+s.Polls > 0 {
				load.Sources = append(load.Sources, s.Source)
				m.sources[i].Source = Source{From: s.From}
			}
		}
		load.addCopies(r.recent.copied)
		r.recent.copied = nil
		if id == evicted.Object {
			load.addCopies(evicted.Sources)
			evicted.Sources = nil
		}
		if load.Hosted {
			load.Holders = n.holders(r)
		}
		if load.Hosted || len(load.Sources) > 0 {
			loads = append(loads, load)
		}
	}
	if len(evicted.Sources) > 0 {
		loads = append(loads, evicted)
	}
	return loads
}

// meterEviction keeps the count of an object's copies for the next survey.
func (c *core[S, U]) meterEviction(r *replica[S, U]) {
	if len(r.recent.copied) > 0 {
		c.evictedLoad.Object, c.evictedLoad.Size = r.id, r.Size
		c.evictedLoad.addCopies(r.recent.copied)
	}
}

func (l *Load) addCopies(copied []Source) {
	for _, c := range copied {
		sourceOn(&l.Sources, c.From).Copies += c.Copies
	}
}

func sourceOn(sources *[]Source, link Link) *Source {
	return findOrAdd(sources, func(s Source) bool { return s.From == link }, Source{From: link})
}

// holders returns the parent, through which all updates pass, and the children that have
// polled or are pushed them.
func (c *core[S, U]) holders(r *replica[S, U]) (links []Link) {
	if c.parent != nil {
		links = append(links, c.parent.link)
	}
	for _, child := range c.children {
		polled := func(s metered) bool { return s.from == child && s.sent.Number > 0 }
		if child.open && (r.isPushedTo(child) || slices.ContainsFunc(r.recent.meter.sources, polled)) {
			links = append(links, child.link)
		}
	}
	return links
}

// follow forgets what was counted before the host last changed.
func (m *meter) follow(changed time.Duration) {
	if changed > m.since {
		*m = meter{since: changed}
	}
}

func (m *meter) source(from *session) *metered {
	s := findOrAdd(&m.sources, func(s metered) bool { return s.from == from }, metered{from: from})
	if from != nil {
		s.From = from.link
	}
	return s
}

// meterNeed notes a read that counts toward the load, and can share no poll in flight.
func (r *replica[S, U]) meterNeed(n need) {
	if m := r.recent.meter; m != nil && n.maxAge == 0 && (n.host || r.HostCommits) {
		m.paced = true
	}
}

func (c *core[S, U]) meterPoll(r *replica[S, U], from *session) {
	s := r.recent.meter.source(from)
	var reply Message[S, U]
	if s.sent.Number > 0 {
		reply.delta = r.deltaTo(r.snapshot, s.sent)
	}
	s.Polls, s.Bytes, s.sent = s.Polls+1, s.Bytes+float64(reply.Size(c.config.Type)), r.Version
	s.sentWhole = reply.delta.whole
}

// meterCopy counts a delta that is a whole state, or a history from its beginning.
func (c *core[S, U]) meterCopy(id ID, to *session, d delta[S, U]) {
	r := c.replicas[id]
	if r == nil || r.Anchored || !d.whole && (d.from.Number > 0 || d.empty()) {
		return
	}
	if m := r.recent.meter; m != nil && m.source(to).sentWhole {
		m.source(to).sentWhole = false
		return
	}
	sourceOn(&r.recent.copied, to.link).Copies += float64(d.size(c.config.Type))
}
