// Package forecast learns each keyspace's daily pattern of reads and writes at
// one proxy, and plans subscriptions from it. The rule is that of CORP: keep a
// replica where the predicted saving beats its price.
//
// It has no clock, and the same inputs always give the same plans.
package forecast

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/loko-dns/loko/overlay"
)

const (
	// Day is the usual period.
	Day = 24 * time.Hour
	// Slots is the number of equal parts in a period.
	Slots = 48

	// memory is about how many periods a pattern averages over.
	memory = 4
	// maxPatterns bounds a model to about 30 MB.
	maxPatterns = 1 << 16
	// A pattern of fewer than faint reads a period is forgotten once it is unused.
	faint = 0.5
)

// A Model holds one proxy's patterns. Slots are numbered from 0, across periods.
type Model struct {
	patterns map[overlay.ID]*pattern
	limit    int
}

// New returns a model that has seen nothing.
func New() *Model { return &Model{patterns: map[overlay.ID]*pattern{}, limit: maxPatterns} }

type pattern struct {
	reads, writes profile
	// version is the latest that the proxy had, and seen the slot in which it did.
	version uint64
	seen    int64
}

// A profile is the mean count in each slot of the period.
type profile [Slots]float32

// add takes a plain mean of the first periods, and then an exponential one.
func (p *profile) add(slot int64, count float32) {
	mean := &p[slot%Slots]
	*mean += (count - *mean) / float32(min(slot/Slots+1, memory))
}

// predict blends a slot with its neighbours. That damps noise, and makes a rise
// felt one slot early.
func (p *profile) predict(slot int64) float64 {
	before, during, after := p[(slot+Slots-1)%Slots], p[slot%Slots], p[(slot+1)%Slots]
	return float64(before+during+during+after) / 4
}

func (p *profile) total() (sum float32) {
	for _, mean := range p {
		sum += mean
	}
	return sum
}

// Learn takes in a slot that has ended. Slots must come in order, and any that
// are skipped keep what earlier periods taught.
func (m *Model) Learn(slot int64, usage []overlay.Usage) {
	for _, u := range usage {
		p := m.patterns[u.Object]
		if p == nil {
			if len(m.patterns) >= m.limit {
				continue
			}
			p = &pattern{version: u.Version, seen: slot}
			m.patterns[u.Object] = p
		}
		p.observe(slot, u)
	}
	for id, p := range m.patterns {
		if p.seen < slot {
			p.reads.add(slot, 0)
		}
		if slot-p.seen > Slots && p.reads.total() < faint {
			delete(m.patterns, id)
		}
	}
	if len(m.patterns) >= m.limit {
		m.makeRoom()
	}
}

func (p *pattern) observe(slot int64, u overlay.Usage) {
	p.reads.add(slot, float32(u.Reads))
	// A proxy that is not subscribed hears of updates only at its next read. To
	// count the night's in that slot would hide the very rise that it begins.
	updates := float32(u.Version - min(p.version, u.Version))
	for s := max(p.seen, slot-Slots) + 1; s <= slot; s++ {
		p.writes.add(s, updates/float32(slot-p.seen))
	}
	p.version, p.seen = u.Version, slot
}

// makeRoom forgets the least read eighth, so that newcomers can be learnt.
func (m *Model) makeRoom() {
	reads := make(map[overlay.ID]float64, len(m.patterns))
	for id, p := range m.patterns {
		reads[id] = float64(p.reads.total())
	}
	for _, id := range ranked(reads)[m.limit*7/8:] {
		delete(m.patterns, id)
	}
}

// Savings returns each keyspace's predicted reads less its writes, in a slot.
func (m *Model) Savings(slot int64) Savings {
	savings := make(Savings, len(m.patterns))
	for id, p := range m.patterns {
		savings[id] = p.reads.predict(slot) - p.writes.predict(slot)
	}
	return savings
}

// ranked returns the keyspaces, highest score first.
func ranked(scores map[overlay.ID]float64) []overlay.ID {
	return slices.SortedFunc(maps.Keys(scores), func(a, b overlay.ID) int {
		return cmp.Or(cmp.Compare(scores[b], scores[a]), bytes.Compare(a[:], b[:]))
	})
}
