package engine

import (
	"github.com/loko-dns/loko/internal/plan/shape"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// View returns the node's place, for choosing its parent.
func (e *Engine) View() shape.View {
	return query(e, func() shape.View {
		view := shape.ViewOf(e.node)
		parent := e.links[e.parent]
		view.Receiving = parent != nil && parent.staging != nil && parent.staging.Busy()
		return view
	})
}

// Report returns the node's part of the answer to a probe.
func (e *Engine) Report(asker keyspace.ID) shape.Report {
	return query(e, func() shape.Report {
		return shape.ReportOf(e.node, shape.ID(asker), func(name overlay.Link) (peer shape.ID) {
			if l := e.links[name]; l != nil {
				peer = shape.ID(l.peer)
			}
			return peer
		})
	})
}

// Shifts tells one receiver that the node's [overlay.Standing] has changed.
func (e *Engine) Shifts() <-chan struct{} { return e.shifts }

// Leave asks the children to attach elsewhere.
func (e *Engine) Leave() { e.post(func() { e.node.Leave() }) }

func (e *Engine) noteStanding() {
	if now := e.node.Standing(); now != e.standing {
		e.standing = now
		select {
		case e.shifts <- struct{}{}:
		default:
		}
	}
}
