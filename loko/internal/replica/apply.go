package replica

import (
	"slices"

	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/roster"
	"github.com/loko-dns/loko/loko/internal/dns/frontend"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
)

// An Index answers DNS queries from the copies that it is given.
// Its methods, other than Prepare, are called on the engine's goroutine.
type Index interface {
	Prepare(view.Name, *keyspace.State)
	Publish(keyspace.ID, frontend.Copy)
	// Bind and Unbind take qualified names.
	Bind(name string, id keyspace.ID)
	Unbind(name string)
	SetViews([]view.View)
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
	var changedViews []view.Name
	for e := range keyspace.Diff(previous.Tree(), next.Tree()) {
		if name, id, bound := view.ParseZone(e.Key, e.Value); name != "" {
			if _, was := view.Bound(previous, name); was {
				s.directory.zones.Add(-1)
			}
			if bound {
				s.directory.zones.Add(1)
			}
			s.bind(name, id, bound)
		} else if v, _ := view.Parse(e.Key, e.Value); v.Name != view.Public {
			changedViews = append(changedViews, v.Name)
		} else if id, a, _ := keyspace.ParseAdmission(e.Key, e.Value); id != (keyspace.ID{}) {
			if expelled := s.roster.SetAdmitted(id, a.Kind == keyspace.KindProxy); expelled {
				go s.disown(id)
			}
		}
	}
	if changedViews != nil {
		s.applyViews(changedViews)
	}
}

// applyViews takes up views that may have come to this proxy's region, or left it.
func (s applyStage) applyViews(changed []view.Name) {
	directory := s.directory.State() // which is whole
	for _, in := range changed {
		zones, _ := in.Zones(directory)
		for origin, id := range zones {
			s.bind(in.Qualify(origin), id, true)
		}
	}
	views, _ := view.All(directory)
	isElsewhere := func(v view.View) bool { return !v.ServedIn(s.directory.region) }
	s.directory.excluded.Store(slices.ContainsFunc(views, isElsewhere))
	s.SetViews(views)
}

func (s applyStage) bind(name string, id keyspace.ID, bound bool) {
	_, in := view.Split(name)
	if bound && s.directory.serves(in) {
		s.Bind(name, id)
	} else {
		s.Unbind(name)
	}
}
