package transfer

import (
	"slices"

	"github.com/loko-dns/loko/internal/dnsdata/serial"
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

// A history is what a proxy knows of the versions that secondaries may hold.
type history struct {
	// versions are recent, and by rising serial. They are immutable trees that
	// share all but their differences.
	versions []version
	// abandoned is the highest serial of the versions that were dropped by abandon,
	// until the zone has passed it.
	abandoned serial.Mark
}

type version struct {
	Zone
	cost int64 // of what the next version does not share
	// ambiguous says that other records may have been served under the same serial,
	// so it does not tell what a secondary holds.
	ambiguous bool
}

// last returns the latest version, or nil.
func (h *history) last() *version {
	if len(h.versions) == 0 {
		return nil
	}
	return &h.versions[len(h.versions)-1]
}

// abandon drops every version, since what comes next may reuse their serials.
func (h *history) abandon() {
	if last := h.last(); last != nil && !h.abandoned.Set {
		h.abandoned = serial.Mark{Set: true, Serial: last.Serial}
	}
	h.versions = nil
}

func (h *history) add(z Zone) {
	last := h.last()
	if last != nil && (z.bump != last.bump || z.Serial != last.Serial && !serial.After(z.Serial, last.Serial)) {
		h.abandon()
		last = nil
	}
	if serial.After(z.Serial, h.abandoned.Serial) {
		h.abandoned = serial.Mark{}
	}
	next := version{Zone: z, ambiguous: h.abandoned.Set || z.bump.Is(z.Serial)}
	switch {
	case last == nil:
		h.versions = []version{next}
	case z.Serial == last.Serial:
		last.ambiguous = last.ambiguous || z.differs(last.Zone)
		last.Zone = z
	default:
		h.trim(z)
		h.versions = append(h.versions, next)
	}
}

// trim drops the oldest versions, to make room for z.
func (h *history) trim(z Zone) {
	last := h.last()
	budget := max(minBudget, z.tree.Size())
	for e := range keyspace.Diff(z.tree, last.tree) {
		last.cost += int64(len(e.Key) + len(e.Value) + editCost)
		if last.cost > budget {
			break
		}
	}
	first := len(h.versions)
	for first > 0 && len(h.versions)-first < maxVersions-1 {
		v := h.versions[first-1]
		if v.cost > budget || !serial.After(z.Serial, v.Serial) {
			break
		}
		first--
		budget -= v.cost
	}
	h.versions = slices.Delete(h.versions, 0, first)
}

// find returns the version that a secondary with a serial must hold, if that is known.
func (h *history) find(number uint32) (Zone, bool) {
	for _, v := range h.versions {
		if v.Serial == number {
			return v.Zone, !v.ambiguous
		}
	}
	return Zone{}, false
}

// has reports whether z is one of the versions.
func (h *history) has(z Zone) bool {
	return slices.ContainsFunc(h.versions, func(v version) bool { return v.tree.Root() == z.tree.Root() })
}
