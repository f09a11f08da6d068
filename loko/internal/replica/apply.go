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

// A binding is a change to the keyspace that serves a qualified name.
type binding struct {
	name  string
	id    keyspace.ID
	bound bool
}

func (s applyStage) applyDirectory(next *keyspace.State) {
	previous := keyspace.Directory{State: s.directory.latest.Swap(next)}
	var bindings []binding
	viewsChanged := false
	for e := range keyspace.Diff(previous.Tree(), next.Tree()) {
		if name, id, bound := view.ParseZone(e.Key, e.Value); name != "" {
			if _, was := view.Bound(previous, name); was {
				s.directory.zones.Add(-1)
			}
			if bound {
				s.directory.zones.Add(1)
			}
			bindings = append(bindings, binding{name, id, bound})
		} else if v, _ := view.Parse(e.Key, e.Value); v.Name != view.Public {
			viewsChanged = true
			zones, _ := v.Name.Zones(s.directory.State()) // they may have come to this region, or left it
			for origin, id := range zones {
				bindings = append(bindings, binding{v.Name.Qualify(origin), id, true})
			}
		} else if id, a, _ := keyspace.ParseAdmission(e.Key, e.Value); id != (keyspace.ID{}) {
			if expelled := s.roster.SetAdmitted(id, a.Kind == keyspace.KindProxy); expelled {
				go s.disown(id)
			}
		}
	}
	if viewsChanged {
		bindings = s.applyViews(bindings)
	}
	for _, b := range bindings {
		if s.serves(b) {
			s.Bind(b.name, b.id)
		} else {
			s.Unbind(b.name)
		}
	}
}

// applyViews changes who is in which view, and returns the bindings that are left to do.
// Zones leave a view before its clients change and join it after, so none meets the wrong ones.
func (s applyStage) applyViews(bindings []binding) (rest []binding) {
	for _, b := range bindings {
		if _, in := view.Split(b.name); in != view.Public && !s.serves(b) {
			s.Unbind(b.name)
		} else {
			rest = append(rest, b)
		}
	}
	views, _ := view.All(s.directory.State()) // which is whole
	isElsewhere := func(v view.View) bool { return !v.ServedIn(s.directory.region) }
	s.directory.excluded.Store(slices.ContainsFunc(views, isElsewhere))
	s.SetViews(views)
	return rest
}

func (s applyStage) serves(b binding) bool {
	_, in := view.Split(b.name)
	return b.bound && s.directory.serves(in)
}
