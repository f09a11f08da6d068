// Package shape decides which proxy is a proxy's parent: when it joins, when it
// has lost its way to the root, and when another place would shorten busy paths.
// If that place is taken, it plans a swap with the machines of its neighbours.
//
// A [Machine] is deterministic, and has no goroutines, sockets or clock. The real
// proxy and the simulator both tell it what has happened, call [Machine.Step],
// and carry out the [Output]. Its choices affect only speed and availability: the
// overlay is safe in a tree of any shape.
package shape

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/loko-dns/loko/overlay"
)

// DefaultMaxChildren is the bound on a proxy's children, unless it sets another.
const DefaultMaxChildren = 8

const (
	// maxPace keeps a long lease from slowing repair.
	maxPace               = 3 * time.Second
	forever time.Duration = math.MaxInt64 / 4
)

// An ID names a proxy. The zero ID names none.
type ID = overlay.ID

var nobody ID

// A Member is a proxy of the tree.
type Member struct {
	ID     ID
	Region string
}

// Config describes one proxy.
type Config struct {
	Self  Member
	Seed  uint64
	Lease time.Duration
	// Parent and Root are those of the proxy's last run, as far as it knows them.
	Parent, Root ID
	// Joining is set if Parent comes from an invite that has just been used.
	Joining bool
	// Fixed keeps the proxy under Parent whenever that reaches the root.
	Fixed bool
	// Members lists the tree's proxies, and Roots those that may become its root.
	// Each keeps to one order.
	Members func() []Member
	Roots   func() []ID
	// Report returns what the proxy would answer to a probe.
	Report func(asker ID) Report
}

// A View is the proxy's place, as its node sees it.
type View struct {
	overlay.Standing
	Path []ID
	// Receiving says that a large transfer from the parent is making progress.
	Receiving bool
}

// Output is what a machine asks of its caller.
type Output struct {
	// Probes are each to be answered with [Machine.Heard] or [Machine.Missed].
	Probes []ID
	// Calls are each to be given to the peer's [Machine.Offered], and answered with [Machine.Answered].
	Calls []Call
	// Dial, unless it is zero, is to become the parent. Answer with
	// [Machine.Linked] or [Machine.Refused]. Until then the old link stays.
	Dial ID
	// Reparenting is for this proxy's own [Report].
	Reparenting bool
	// Wake is the latest time for the next Step.
	Wake time.Duration
}

// A Machine chooses one proxy's parent. It is not safe for concurrent use.
type Machine struct {
	config Config
	random *rand.Rand
	// pace is the unit of all waits: a lease, within reason.
	pace time.Duration
	now  time.Duration
	out  Output

	// parent is at the far end of the link, if there is one.
	parent, dialling ID
	linkedAt         time.Duration
	// proven is set once the link has brought a lease.
	proven bool
	// above is the last path that had a lease, from the root to the parent.
	above []ID
	home  home

	peers
	repair repair
	review review
	swap   swap
	swapping
}

// A home is a parent that the proxy was forced to leave, and would go back to.
type home struct {
	id    ID
	since time.Duration
	// asRoot makes it a home only while it is the root.
	asRoot bool
}

// New returns a machine whose first step dials the parent that it was given.
func New(c Config, now time.Duration) *Machine {
	m := &Machine{
		config: c, random: rand.New(rand.NewPCG(c.Seed, 0)), pace: min(c.Lease, maxPace), now: now,
		above: []ID{c.Root}, home: home{c.Parent, now, c.Parent == c.Root},
		swapping: swapping{refused: map[ID]time.Duration{}},
		peers:    peers{probing: map[ID]bool{}, heard: map[ID]*peer{}},
	}
	m.review.joining = c.Joining && !c.Fixed
	m.dial(c.Parent)
	return m
}

// Step acts on all that has happened. Call it after any other method, when the
// node's standing changes, and at [Output.Wake].
func (m *Machine) Step(now time.Duration, v View) Output {
	m.now, m.out.Wake = now, forever
	switch {
	case m.dialling != nobody:
	case m.parent != nobody && v.Leased && !v.ParentLeaving:
		m.noteLease(v)
		switch {
		case v.Relaying:
			m.review.interrupt()
			m.swap, m.watch = swap{}, watch{}
		case m.inSwap():
			m.playPart()
		default:
			m.reviewPlace()
		}
	default:
		m.review.interrupt()
		m.findParent(v)
	}
	out := m.out
	out.Reparenting = m.review.plan != nil || !m.proven || m.inSwap()
	m.out = Output{}
	return out
}

// noteLease ends any repair, and schedules the first review of a new link.
func (m *Machine) noteLease(v View) {
	m.above, m.repair = v.Path[:max(len(v.Path)-1, 0)], repair{}
	if m.proven {
		return
	}
	m.proven = true
	m.review.next = m.now
	if !m.review.joining {
		m.review.next += m.about(m.pace)
	}
}

func (m *Machine) dial(id ID) { m.dialling, m.out.Dial = id, id }

// Linked reports that the node has been attached to a new parent.
func (m *Machine) Linked(now time.Duration, parent ID) {
	if m.home.id == parent {
		m.home = home{}
	}
	m.parent, m.dialling, m.linkedAt, m.proven = parent, nobody, now, false
	m.review = review{joining: m.review.joining && m.review.plan == nil}
	m.placed = m.swap.going && m.swap.own.to == parent
	m.swap, m.watch, m.siblings = swap{}, watch{}, nil
	m.repair.relink()
	clear(m.heard)
}

// Refused reports that the dial failed.
func (m *Machine) Refused() {
	if m.heard[m.dialling] != nil {
		m.repair.failed = m.dialling // it answers probes, and yet takes no child
	}
	delete(m.heard, m.dialling)
	m.dialling, m.swap = nobody, swap{}
	m.review.interrupt()
}

// Unlinked reports that the link to the latest parent has ended.
func (m *Machine) Unlinked(now time.Duration) {
	m.now = now
	m.loseParent()
	m.parent = nobody
	clear(m.heard)
}

// loseParent notes that the proxy must go elsewhere.
func (m *Machine) loseParent() {
	if m.repair.lost == m.parent {
		return
	}
	m.repair.lost, m.repair.lostAt = m.parent, m.now
	if !m.proven {
		m.repair.failed = m.parent
		return
	}
	m.repair.nextWave, m.repair.waves = m.now, 0
	if m.home.id == nobody {
		m.home = home{m.parent, m.now, len(m.above) == 1}
	}
}

// due reports whether a time has come, and otherwise asks to be woken then.
func (m *Machine) due(t time.Duration) bool {
	if m.now < t {
		m.out.Wake = min(m.out.Wake, t)
	}
	return m.now >= t
}

// about returns between two thirds of d and d, so that proxies fall out of step.
func (m *Machine) about(d time.Duration) time.Duration {
	return d - time.Duration(m.random.Int64N(int64(d/3)+1))
}
