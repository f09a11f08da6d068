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
}

// A meter counts an object's load between two surveys.
type meter struct {
	since   time.Duration
	sources []metered
}

type metered struct {
	Source
	from *session
	// sent is about the version that the neighbour has.
	sent Version
}

// Survey is for a caller that chooses hosts itself, with [Node.Move]. It returns
// the load on each object that is hosted here or was polled through here, in no
// particular order, and starts to count anew. Nothing is counted before the first
// call. Anchored objects are left out.
func (n *Node[S, U]) Survey() (loads []Load) {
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
			Pinned: r.Size > n.config.Migration.MaxSize || r.onOffer(),
		}
		m.since = n.now
		m.sources = slices.DeleteFunc(m.sources, func(s metered) bool { return s.from != nil && !s.from.open })
		for i, s := range m.sources {
			if s.Reads+s.Polls > 0 {
				load.Sources = append(load.Sources, s.Source)
				m.sources[i].Source = Source{From: s.From}
			}
		}
		if load.Hosted || len(load.Sources) > 0 {
			loads = append(loads, load)
		}
	}
	return loads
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

func (c *core[S, U]) meterPoll(r *replica[S, U], from *session) {
	s := r.recent.meter.source(from)
	var reply Message[S, U]
	if s.sent.Number > 0 {
		reply.delta = r.deltaTo(r.snapshot, s.sent)
	}
	s.Polls, s.Bytes, s.sent = s.Polls+1, s.Bytes+float64(reply.Size(c.config.Type)), r.Version
}
