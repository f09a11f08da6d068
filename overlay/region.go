package overlay

import (
	"slices"
	"strings"
	"time"
)

// An object may name the regions that can host it. A proxy elsewhere that comes
// to be in charge of it, as the root does in a takeover, only holds it: it
// answers nothing as the host, and passes it on toward a proxy that may.

// maxRegions bounds what a proxy reports of its subtree.
const maxRegions = 1024

// peerRegions is what a neighbour has said of its region and, if it is a child,
// of those in its subtree.
type peerRegions struct {
	region string
	within []string
	// told is set once a child knows our region, and reported is what the parent knows.
	told     bool
	reported []string
}

// relocation is a replica's search for a host in an allowed region.
type relocation struct {
	misplaced bool
	// offers counts those made, so that each way is tried in turn.
	offers    int
	nextOffer time.Duration
}

func (t Traits) allows(region string) bool {
	if t.Regions == "" || t.Anchored {
		return true
	}
	for allowed := range strings.SplitSeq(t.Regions, ",") {
		if allowed == region {
			return true
		}
	}
	return false
}

// regionAllowed reports whether this proxy may host an object.
func (c *core[S, U]) regionAllowed(r *replica[S, U]) bool { return r.allows(c.config.Region) }

func (ss *sessions[S, U]) onRegions(s *session, m *regions) {
	s.region, s.within = m.own, m.within
	ss.regionsChanged = true
	ss.touchBlocked()
}

// tellRegions keeps neighbours informed. A tree without regions sends nothing.
func (ss *sessions[S, U]) tellRegions() {
	if !ss.regionsChanged {
		return
	}
	ss.regionsChanged = false
	own := ss.config.Region
	within := []string{own}
	for _, s := range ss.children {
		if !s.open {
			continue
		}
		within = append(within, s.within...)
		if !s.told && own != "" && ss.extended(s) {
			s.told = true
			ss.send(s, ID{}, &regions{own: own})
		}
	}
	slices.Sort(within)
	within = slices.DeleteFunc(slices.Compact(within), func(region string) bool { return region == "" })
	within = within[:min(len(within), maxRegions)]
	if s := ss.parent; s != nil && s.open && ss.extended(s) && !slices.Equal(within, s.reported) {
		s.reported = within
		ss.send(s, ID{}, &regions{own: own, within: within})
	}
}

// offerToAllowedRegion offers an object that may not stay here to a child with an
// allowed region in its subtree, or else to the parent.
func (mg *migration[S, U]) offerToAllowedRegion(r *replica[S, U]) {
	var ways []*session
	for _, s := range mg.children {
		if s.open && slices.ContainsFunc(s.within, r.allows) {
			ways = append(ways, s)
		}
	}
	if mg.hasParent() {
		ways = append(ways, mg.parent)
	}
	if len(ways) > 0 && mg.now >= r.nextOffer {
		mg.makeOffer(r, ways[r.offers%len(ways)])
		r.offers, r.nextOffer = r.offers+1, mg.now+mg.leases.length()/beatsPerLease
	}
}
