package history

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

// A vector gives a version of each object.
type vector map[string]int

// causes holds, for each object and version, what the update that made it follows.
type causes map[string][]vector

// see adds to v a version, those before it, and all that they follow.
func (c causes) see(v vector, object string, version int) {
	for v[object] < version {
		v[object]++
		for other, least := range c[object][v[object]-1] {
			c.see(v, other, least)
		}
	}
}

// checkCausal demands that a causal read sees all that its client has read or
// written, and all that this follows: what the writers had seen, if they carry
// tokens, and what their updates name.
func checkCausal(objects []*object) error {
	type moment struct {
		event
		at      time.Duration
		returns bool
	}
	var moments []moment
	follows := causes{}
	for _, o := range objects {
		follows[o.name] = make([]vector, len(o.updates))
		for _, e := range slices.Concat(o.updates, o.reads) {
			if e.Kind == Update {
				follows[o.name][e.version-1] = vector{e.Needs.Object: e.Needs.Version}
			}
			if e.Token {
				moments = append(moments, moment{e, e.Call, false}, moment{e, e.Return, true})
			}
		}
	}
	slices.SortStableFunc(moments, func(a, b moment) int { return cmp.Compare(a.at, b.at) })
	seen := map[int]vector{}
	for _, m := range moments {
		if seen[m.Client] == nil {
			seen[m.Client] = vector{}
		}
		switch past := seen[m.Client]; {
		case m.returns && m.Outcome == OK:
			follows.see(past, m.Object, m.version)
		case m.returns:
		case m.Kind == Update:
			v := maps.Clone(past)
			v[m.Needs.Object] = max(v[m.Needs.Object], m.Needs.Version)
			follows[m.Object][m.version-1] = v
		case m.Kind == Causal && m.version < past[m.Object]:
			return violated(Causality, "%v saw version %d, but its client's past has %d", m.Op, m.version,
				past[m.Object])
		}
	}
	return nil
}
