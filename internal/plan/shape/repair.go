package shape

import (
	"maps"
	"slices"
	"time"
)

const (
	// firstBackoff is the wait after the first wave of probes. It doubles.
	firstBackoff = 40 * time.Millisecond
	// wideWaves is how many waves try everyone who might do. After that the root
	// is probably down, and later ones ask little but whether it is back.
	wideWaves = 3
	// catchUpPaces is how long a parent that reaches the root may take to give
	// a lease. It doubles each time, so that the slowest copy is finished at last.
	catchUpPaces = 20
	maxDoublings = 10
	// scouts is about how many proxies of a whole tree try its top in one wave, while
	// their own parents search too. They all do once that has taken scoutPaces.
	scouts, scoutPaces = 16, 3
	// scoutDepth is down to which level all of them do so at once.
	scoutDepth = 2
)

// repair is the search for a way to the root. It lasts until there is a lease.
type repair struct {
	// lost is the parent that was left, and failed the last that was tried in vain.
	lost, failed ID
	lostAt       time.Duration
	// waves counts the rounds of probes, and abandoned the parents that were too slow.
	waves, abandoned int
	nextWave         time.Duration
	// unleased, otherSeen and found are when the link was seen to give no lease, when
	// another way was first seen, and when the choice began. Zero is not yet.
	unleased, otherSeen, found time.Duration
	// receiving is when catching up was last seen to make progress.
	receiving time.Duration
}

func (r *repair) relink() { r.lost, r.unleased, r.otherSeen, r.found = nobody, 0, 0, 0 }

// findParent looks for a parent that reaches the root.
func (m *Machine) findParent(v View) {
	r := &m.repair
	// A parent that gives no lease is kept until a better one is found.
	if v.Receiving {
		r.receiving = m.now
	}
	unleased := m.parent != nobody && !v.ParentLeaving
	if unleased {
		if r.unleased == 0 {
			r.unleased = m.now + 1
			clear(m.heard)
		}
		if !m.due(r.unleased + m.pace/3) {
			return
		}
	} else if m.parent != nobody {
		m.loseParent()
	}
	maps.DeleteFunc(m.heard, func(id ID, p *peer) bool { return id != m.parent && p.at < m.now-m.pace })
	if m.due(r.nextWave) {
		m.wave(unleased)
	}
	best := m.best(func(p *peer) bool {
		// What is below a lost parent may not have heard yet.
		throughLost := p.id != r.lost && slices.Contains(p.Path, r.lost) && m.now < r.lostAt+m.config.Lease
		return p.id != m.parent && !throughLost
	})
	if best == nil || unleased && !m.shouldLeave(best) {
		r.found = 0
		return
	}
	if r.found == 0 {
		r.found = m.now
	}
	// Whoever takes much longer to answer is not the nearest.
	if len(m.probing) > 0 && !m.isHome(best) && !m.due(r.found+2*best.rtt+firstBackoff) {
		return
	}
	if unleased {
		if m.usable(m.heard[m.parent]) {
			r.abandoned++
		}
		m.loseParent()
	}
	m.dial(best.id)
}

// wave probes those who might take the proxy, and sets the time of the next wave.
func (m *Machine) wave(unleased bool) {
	r := &m.repair
	m.probe(m.parent, m.home.id, r.lost)
	var above []ID
	if !unleased || m.mayScout() {
		above = m.above
		m.probe(above[:min(len(above), 1)]...)
		m.probe(m.config.Roots()...)
	}
	if r.waves < wideWaves || r.otherSeen != 0 {
		m.probe(slices.Concat(above, m.sampleRegion(), m.sampleTree(sampleSize))...)
	} else {
		m.probe(m.sampleTree(1)...)
	}
	longest := m.pace / 2
	if unleased {
		longest = m.pace // the parent will find the root for us
	}
	r.nextWave = m.now + m.about(min(firstBackoff<<min(r.waves, maxDoublings), longest))
	r.waves++
	m.due(r.nextWave)
}

// mayScout reports whether a proxy that still has a parent should probe the roots and
// its old path. All that are below one failure have those in common, and would swamp
// them. Samples fall evenly, and show as well that the root can be reached, unless
// nearly all are cut off. So the few at the top of the tree always may.
func (m *Machine) mayScout() bool {
	if len(m.above) <= scoutDepth {
		return true
	}
	n := len(m.config.Members())
	return n <= scouts || m.now >= m.repair.unleased+scoutPaces*m.pace || m.random.IntN(n) < scouts
}

// shouldLeave reports whether to leave a parent that gives no lease, now that
// another reaches the root.
func (m *Machine) shouldLeave(other *peer) bool {
	r := &m.repair
	parent := m.heard[m.parent]
	if m.usable(parent) {
		// We are catching up, and would only start again elsewhere.
		r.otherSeen = 0
		return m.now >= max(r.unleased, r.receiving)+(catchUpPaces*m.pace)<<min(r.abandoned, maxDoublings)
	}
	if r.otherSeen == 0 {
		r.otherSeen = m.now
	}
	// A live parent is searching too, and has time to bring its subtree along.
	// One that fails to is a dead end, or part of a ring.
	grace := m.pace / 3
	if parent != nil {
		grace = m.pace
	}
	return other.at >= r.otherSeen+grace
}
