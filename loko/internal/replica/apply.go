package replica

import (
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/roster"
	"github.com/loko-dns/loko/loko/internal/dns/frontend"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
)

// An Index answers DNS queries from the copies that it is given.
// Its methods, other than Prepare, are called on the engine's goroutine.
type Index interface {
	Prepare(*keyspace.State)
	Publish(keyspace.ID, frontend.Copy)
	Bind(origin string, id keyspace.ID)
	Unbind(origin string)
	DrainReads(report func(keyspace.ID, int))
}

// An applyStage takes each verified change, snapshot or eviction as it leaves the
// engine, and passes it once through DNS's index, and then the directory or the roster.
type applyStage struct {
	Index
	directory *Directory
	roster    *roster.Roster
	currency  *currency
	// disown cuts off a proxy that the operator has removed. It waits for the engine.
	disown func(keyspace.ID)
}

// Apply implements [engine.Stage].
func (s applyStage) Apply(c engine.Copy) {
	id := keyspace.ID(c.Object)
	held := frontend.Copy{
		State: c.State, Subscribed: c.Subscribed, Trailing: c.Trailing, AsOf: max(c.AsOf, 0), Epoch: c.Epoch,
		LastLease: s.currency.confirmed,
	}
	if c.Subscribed {
		held.Confirmed = s.currency.confirmed
	}
	s.Publish(id, held)
	switch {
	case c.Evicted:
	case id == s.directory.tree:
		s.applyDirectory(c.State)
	default:
		s.roster.Observe(c.State)
	}
}

func (s applyStage) applyDirectory(next *keyspace.State) {
	previous := keyspace.Directory{State: s.directory.latest.Swap(next)}
	for e := range keyspace.Diff(previous.Tree(), next.Tree()) {
		if origin, id, bound := keyspace.ParseZone(e.Key, e.Value); origin != "" {
			if _, was, _ := previous.Zone(origin); was {
				s.directory.zones.Add(-1)
			}
			s.bind(origin, id, bound)
		} else if id, a, _ := keyspace.ParseAdmission(e.Key, e.Value); id != (keyspace.ID{}) {
			if expelled := s.roster.SetAdmitted(id, a.Kind == keyspace.KindProxy); expelled {
				go s.disown(id)
			}
		}
	}
}

func (s applyStage) bind(origin string, id keyspace.ID, bound bool) {
	if bound {
		s.directory.zones.Add(1)
		s.Bind(origin, id)
	} else {
		s.Unbind(origin)
	}
}
