package shape

import (
	"bytes"
	"cmp"
	"slices"
	"time"
)

const (
	// sampleSize is how many members a search draws from the whole tree, and how
	// many more from the proxy's own region.
	sampleSize = 4
	// hopCost is added to a peer's round trip for each proxy above it, so that the
	// higher of two that are about as near is chosen.
	hopCost = 5 * time.Millisecond
)

// A Report is a proxy's answer to a probe.
type Report struct {
	// Rooted says that it holds a lease, and knows of no break above it.
	Rooted bool
	// Reparenting says that it is about to move, or has only just done so.
	Reparenting bool `json:"Restless"` // the name that released proxies send
	// Relaying says that it will not move of its own accord: see [overlay.Standing].
	Relaying bool `json:",omitempty"`
	Region   string
	// Path leads from the root to it.
	Path []ID
	// Children are in order of arrival. Those past MaxChildren should move on.
	Children    []ID
	MaxChildren int
	// Traffic is the asker's, if that is a child.
	Traffic Traffic
	// Flows are for a neighbour. Releases that make no swaps send none.
	Flows *Flows `json:",omitempty"`
}

// Traffic counts a child's recent exchanges with its parent.
type Traffic struct {
	Total uint64
	// Passing is how many came from or went on to Via, the parent's neighbour
	// that has the most.
	Passing uint64
	Via     ID
}

// A peer is what a probe found.
type peer struct {
	id ID
	Report
	rtt, at time.Duration
}

func (p *peer) hasRoom() bool { return len(p.Children) < p.MaxChildren }

type peers struct {
	probing map[ID]bool
	heard   map[ID]*peer
}

// Heard reports the answer to a probe.
func (m *Machine) Heard(now time.Duration, id ID, rtt time.Duration, r Report) {
	delete(m.probing, id)
	if earlier := m.heard[id]; earlier != nil {
		rtt = min(rtt, earlier.rtt) // noise only ever adds
	}
	m.heard[id] = &peer{id, r, rtt, now}
}

// Missed reports that a probe got no answer.
func (m *Machine) Missed(id ID) {
	delete(m.probing, id)
	delete(m.heard, id)
}

func (m *Machine) probe(ids ...ID) {
	for _, id := range ids {
		if id != nobody && id != m.config.Self.ID && !m.probing[id] {
			m.probing[id] = true
			m.out.Probes = append(m.out.Probes, id)
		}
	}
}

// sample draws up to n other members uniformly. Every proxy holds the list of
// members, so it needs no random walk as in Quiver's expander.
func (m *Machine) sample(n int, eligible func(Member) bool) (drawn []ID) {
	seen := 0
	for _, member := range m.config.Members() {
		if member.ID == m.config.Self.ID || !eligible(member) {
			continue
		}
		seen++
		if len(drawn) < n {
			drawn = append(drawn, member.ID)
		} else if i := m.random.IntN(seen); i < n {
			drawn[i] = member.ID
		}
	}
	return drawn
}

func (m *Machine) sampleTree(n int) []ID { return m.sample(n, func(Member) bool { return true }) }

func (m *Machine) sampleRegion() []ID {
	return m.sample(sampleSize, func(member Member) bool { return m.inRegion(member.Region) })
}

func (m *Machine) inRegion(region string) bool { return region != "" && region == m.config.Self.Region }

// usable reports whether a peer reaches the root, and not through this proxy.
func (m *Machine) usable(p *peer) bool {
	return p != nil && p.Rooted && !slices.Contains(p.Path, m.config.Self.ID)
}

func (m *Machine) isHome(p *peer) bool {
	return p.id == m.home.id && (!m.home.asRoot || len(p.Path) == 1)
}

// best returns the best of the usable peers that are eligible, or nil.
func (m *Machine) best(eligible func(*peer) bool) (best *peer) {
	for _, p := range m.heard {
		if m.usable(p) && eligible(p) && (best == nil || m.compare(p, best) < 0) {
			best = p
		}
	}
	return best
}

// compare orders parents, the better first. No two are equal.
func (m *Machine) compare(a, b *peer) int {
	prefer := func(good func(*peer) bool) int {
		switch {
		case good(a) == good(b):
			return 0
		case good(a):
			return -1
		}
		return 1
	}
	cost := func(p *peer) time.Duration { return p.rtt + time.Duration(len(p.Path))*hopCost }
	return cmp.Or(
		prefer(func(p *peer) bool { return p.id != m.repair.failed }),
		prefer(m.isHome),
		prefer((*peer).hasRoom),
		prefer(func(p *peer) bool { return m.inRegion(p.Region) }),
		cmp.Compare(cost(a), cost(b)),
		bytes.Compare(a.id[:], b.id[:]),
	)
}
