package overlay

import (
	"slices"
	"strings"
	"time"
)

// An object may name the regions that can host it. A proxy elsewhere that comes
// to be in charge of it, as the root does in a takeover, is only its custodian: it
// answers nothing as the host, and passes it on toward a proxy that may.

// maxRegions bounds what a proxy reports of its subtree.
const maxRegions = 1024

// whereabouts is what a neighbour has said of its region and, if it is a child,
// of those in its subtree.
type whereabouts struct {
	region string
	within []string
	// told is set once a child knows our region, and reported is what the parent knows.
	told     bool
	reported []string
}

// custody is a replica's search for a lawful host.
type custody struct {
	astray bool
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

// lawful reports whether this proxy may host an object.
func (n *Node[S, U]) lawful(r *replica[S, U]) bool { return r.allows(n.config.Region) }

func (n *Node[S, U]) onRegions(s *session, m *regions) {
	s.region, s.within = m.own, m.within
	n.regionsChanged = true
	n.touchBlocked()
}

// tellRegions keeps neighbours informed. A tree without regions sends nothing.
func (n *Node[S, U]) tellRegions() {
	if !n.regionsChanged {
		return
	}
	n.regionsChanged = false
	own := n.config.Region
	within := []string{own}
	for _, s := range n.children {
		if !s.open {
			continue
		}
		within = append(within, s.within...)
		if !s.told && own != "" && n.extended(s) {
			s.told = true
			n.send(s, ID{}, &regions{own: own})
		}
	}
	slices.Sort(within)
	within = slices.DeleteFunc(slices.Compact(within), func(region string) bool { return region == "" })
	within = within[:min(len(within), maxRegions)]
	if s := n.parent; s != nil && s.open && n.extended(s) && !slices.Equal(within, s.reported) {
		s.reported = within
		n.send(s, ID{}, &regions{own: own, within: within})
	}
}

// lodge offers an object that may not stay here to a child with a lawful host in
// its subtree, or else to the parent.
func (n *Node[S, U]) lodge(r *replica[S, U]) {
	var ways []*session
	for _, s := range n.children {
		if s.open && slices.ContainsFunc(s.within, r.allows) {
			ways = append(ways, s)
		}
	}
	if n.parent != nil && n.parent.open {
		ways = append(ways, n.parent)
	}
	if len(ways) > 0 && n.now >= r.nextOffer {
		n.makeOffer(r, ways[r.offers%len(ways)])
		r.offers, r.nextOffer = r.offers+1, n.now+n.leaseLength/beatsPerLease
	}
}
