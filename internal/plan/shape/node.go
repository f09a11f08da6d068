package shape

import "github.com/loko-dns/loko/overlay"

// A Node is an [overlay.Node] of any type.
type Node interface {
	Standing() overlay.Standing
	Status() overlay.Status
	Traffic(child overlay.Link) overlay.Traffic
}

// ViewOf returns a node's place.
func ViewOf(n Node) View { return View{Standing: n.Standing(), Path: n.Status().Path} }

// ReportOf returns what a node knows of the answer to a probe: all but Reparenting,
// Region and MaxChildren. peerAt names the proxy at the far end of a link.
func ReportOf(n Node, asker ID, peerAt func(overlay.Link) ID) Report {
	status := n.Status()
	r := Report{Rooted: n.Standing().Rooted, Path: status.Path}
	for _, link := range status.Children {
		child := peerAt(link)
		r.Children = append(r.Children, child)
		if child == asker {
			t := n.Traffic(link)
			r.Traffic = Traffic{t.Total, t.Passing, peerAt(t.Via)}
		}
	}
	return r
}
