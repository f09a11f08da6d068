package engine

import (
	"cmp"
	"slices"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// A Neighbour is the proxy at the far end of a link.
type Neighbour struct {
	Link overlay.Link
	Peer keyspace.ID
}

// A Survey is the load since the last, and the links that it came by.
type Survey struct {
	Loads      []overlay.Load
	Neighbours []Neighbour
}

// Survey is [overlay.Node.Survey].
func (e *Engine) Survey() Survey {
	return query(e, func() Survey {
		s := Survey{Loads: e.node.Survey()}
		for name, l := range e.links {
			s.Neighbours = append(s.Neighbours, Neighbour{name, l.peer})
		}
		slices.SortFunc(s.Neighbours, func(a, b Neighbour) int { return cmp.Compare(a.Link, b.Link) })
		return s
	})
}

// Move offers a keyspace to a neighbour, if it is still hosted here.
func (e *Engine) Move(id overlay.ID, to overlay.Link) { e.post(func() { e.node.Move(id, to) }) }
