package transfer

import (
	"slices"

	"github.com/loko-dns/loko/keyspace"
)

const (
	// maxVersions bounds the versions of a zone that an IXFR can start from.
	maxVersions = 256
	// minBudget is the memory that old versions may hold, unless the zone itself is larger.
	minBudget = 1 << 20
	// editCost is charged for the tree nodes that a replaced entry keeps alive.
	editCost = 512
)

// A history is a zone's recent versions, by rising serial. They are immutable
// trees that share all but their differences.
type history []version

type version struct {
	Zone
	cost int64 // of what the next version does not share
	// ambiguous says that other records have been served under the same serial,
	// so it does not tell what a secondary holds.
	ambiguous bool
}

// later compares serials as RFC 1982 does.
func later(a, b uint32) bool { return int32(a-b) > 0 }

func (h history) add(z Zone) history {
	if len(h) == 0 {
		return history{{Zone: z}}
	}
	last := &h[len(h)-1]
	if z.Serial == last.Serial {
		last.Zone, last.ambiguous = z, last.ambiguous || z.differs(last.Zone)
		return h
	}
	if !later(z.Serial, last.Serial) {
		return history{{Zone: z, ambiguous: true}}
	}
	budget := max(minBudget, z.tree.Size())
	for e := range keyspace.Diff(z.tree, last.tree) {
		if last.cost += int64(len(e.Key) + len(e.Value) + editCost); last.cost > budget {
			break
		}
	}
	first := len(h)
	for first > 0 && len(h)-first < maxVersions-1 && h[first-1].cost <= budget && later(z.Serial, h[first-1].Serial) {
		first--
		budget -= h[first].cost
	}
	return append(slices.Delete(h, 0, first), version{Zone: z})
}

func (h history) find(serial uint32) (Zone, bool) {
	for _, v := range h {
		if v.Serial == serial {
			return v.Zone, !v.ambiguous
		}
	}
	return Zone{}, false
}
