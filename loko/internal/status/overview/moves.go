package overview

import (
	"slices"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

const (
	movesKept  = 1000
	movesShown = 20
)

// A tracker finds moves by comparing one look with the last.
type tracker struct {
	// away has the keyspaces that were not at the root. All others were, at atRoot.
	away   map[keyspace.ID]sighting
	atRoot sighting
	moves  []Move // oldest first
}

// A sighting is where a keyspace was last seen. The zero one is nowhere.
type sighting struct {
	host keyspace.ID
	time time.Time
}

// observe takes a keyspace to be at a host only if that proxy and the root agree,
// since their reports were made at different times.
func (t *tracker) observe(reporters []reporter, now time.Time) {
	i := slices.IndexFunc(reporters, func(r reporter) bool { return r.report.Root && r.report.Leased })
	if i < 0 || reporters[i].report.TooMany {
		return
	}
	root, claims := reporters[i], map[keyspace.ID][]keyspace.ID{}
	for _, r := range reporters {
		if !r.report.Root {
			for _, id := range r.report.Moved {
				claims[id] = append(claims[id], r.id)
			}
		}
	}
	away := make(map[keyspace.ID]sighting, len(root.report.Moved))
	for _, id := range root.report.Moved {
		last, known := t.away[id]
		if !known {
			last = t.atRoot
		}
		away[id] = last
		if len(claims[id]) == 1 {
			away[id] = t.note(id, last, sighting{claims[id][0], now})
		}
	}
	t.atRoot = sighting{root.id, now}
	for id, last := range t.away {
		if _, still := away[id]; !still {
			t.note(id, last, t.atRoot)
		}
	}
	t.away = away
	t.moves = slices.Delete(t.moves, 0, max(0, len(t.moves)-movesKept))
}

func (t *tracker) note(id keyspace.ID, from, to sighting) sighting {
	if from.host != to.host && from.host != (keyspace.ID{}) {
		t.moves = append(t.moves, Move{Keyspace: id, From: from.host, To: to.host, After: from.time, Before: to.time})
	}
	return to
}

// recent returns the last moves that a query is about.
func (t *tracker) recent(q Query, x *index) []Move {
	var none keyspace.ID
	moves := []Move{}
	for _, m := range slices.Backward(t.moves) {
		ofKeyspace := q.Keyspace == none || q.Keyspace == m.Keyspace
		ofProxy := q.Proxy == none || q.Proxy == m.From || q.Proxy == m.To
		m.Name = x.names[m.Keyspace]
		if ofKeyspace && ofProxy && m.Name != "" && len(moves) < movesShown {
			moves = append(moves, m)
		}
	}
	return moves
}
