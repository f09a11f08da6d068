package frontend

import (
	"context"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/prepared"
)

// A preparedIndex was built ahead of its state's publication. No query sees it until then.
type preparedIndex struct {
	origin  string // in wire format and lower case
	version uint64
	index   *authority.Zone
}

type preparedIndexes = prepared.Table[*preparedIndex]

// Prepare indexes a state that may soon be published, so that Publish and Bind need not.
// Any goroutine may call it.
func (f *Frontend) Prepare(in view.Name, state *keyspace.State) {
	name, ok := apexOf(state)
	if !ok || withholds(in, state) {
		return
	}
	origin, _ := wireOrigin(name) // it came from a valid key
	p := &preparedIndex{origin: string(origin), version: state.Version()}
	f.prepared.Prepare(state.Head(), state.Tree().Size(), p, func(context.Context) (err error) {
		if z := f.bound(in, origin); z != nil && z.replica.id == state.ID() {
			if served := z.served.Load().index; served != nil {
				p.index, err = served.Update(state.Tree())
				return err
			}
		}
		p.index, err = authority.Build(name, state.Tree())
		return err
	})
}

// bound returns a zone or nil, on any goroutine.
func (f *Frontend) bound(in view.Name, origin []byte) *zone {
	if in == view.Public {
		return f.public.get(origin)
	}
	if routes := f.views.routes.Load(); routes != nil && routes.sets[in] != nil {
		return routes.sets[in].get(origin)
	}
	return nil
}

// apexOf tells a zone's origin by its records, since a new zone is bound only after they are committed.
func apexOf(state *keyspace.State) (name string, ok bool) {
	entries, err := state.Tree().Scan(keyspace.Prefix([]byte{rrset.ClassData}))
	if err != nil {
		return "", false
	}
	for key := range entries {
		if name, rrtype, err := rrset.ParseKey(key); err == nil && rrtype == dns.TypeSOA {
			return name, true
		}
	}
	return "", false
}

// nearestIndex returns the index from which that of a state is quickest to derive, or nil.
// Any index of the zone gives the right result.
func (z *zone) nearestIndex(base *zoneVersion, state *keyspace.State) *authority.Zone {
	nearest := base.index
	var version uint64
	if nearest != nil {
		version = base.State.Version()
	}
	for _, p := range z.prepared.Ready(state.ID()) {
		if p.origin != z.origin {
			continue
		}
		if p.index.Root() == state.Tree().Root() {
			return p.index
		}
		if version < p.version && p.version < state.Version() {
			nearest, version = p.index, p.version
		}
	}
	return nearest
}

// dropPrepared frees the indexes that a bound keyspace has passed.
func (f *Frontend) dropPrepared(r *replica) {
	if state := r.held.State; state != nil && len(r.zones) > 0 {
		f.prepared.DropThrough(state.ID(), state.Version())
	}
}
