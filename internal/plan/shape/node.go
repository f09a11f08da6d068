package shape

import (
	"slices"

	"github.com/loko-dns/loko/overlay"
)

// A Node is an [overlay.Node] of any type.
type Node interface {
	Standing() overlay.Standing
	Status() overlay.Status
	Traffic(child overlay.Link) overlay.Traffic
	Flows() []overlay.Flow
}

// ViewOf returns a node's place.
func ViewOf(n Node) View { return View{Standing: n.Standing(), Path: n.Status().Path} }

// ReportOf returns what a node knows of the answer to a probe: all but Reparenting,
// Region and MaxChildren. peerAt names the proxy at the far end of a link.
func ReportOf(n Node, asker ID, peerAt func(overlay.Link) ID) Report {
	status, standing := n.Status(), n.Standing()
	r := Report{Rooted: standing.Rooted, Relaying: standing.Relaying, Path: status.Path}
	for _, link := range status.Children {
		child := peerAt(link)
		r.Children = append(r.Children, child)
		if child == asker {
			t := n.Traffic(link)
			r.Traffic = Traffic{t.Total, t.Passing, peerAt(t.Via)}
		}
	}
	isParent := len(r.Path) > 1 && r.Path[len(r.Path)-2] == asker
	if (isParent || slices.Contains(r.Children, asker)) && len(r.Children) <= maxSwapChildren {
		r.Flows = flowsOf(n, asker, peerAt)
	}
	return r
}
