// Package frontend decides, for each DNS query, which zone it is for and
// whether this proxy's copy may answer it now.
//
// If the owner's read level allows, the query is answered on the spot from an
// immutable index, with no lock or allocation. Otherwise it is parked until a
// read of the keyspace returns, and blocks no other query.
package frontend

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/loko-dns/loko/internal/dns/authority"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/dns/question"
	"github.com/loko-dns/loko/loko/internal/dns/relay"
)

// A Source is the proxy behind the frontend. Its methods are called concurrently.
type Source interface {
	// Now reads a monotonic clock, which is always positive.
	Now() time.Duration
	// Lease returns when the lease ends, on that clock; zero if there was none.
	Lease() time.Duration
	// Read starts one read on behalf of n queries. It never blocks, and calls done
	// once, on another goroutine. With no copy to go by, the source finds the level
	// itself, and the state may have only what the question needs.
	Read(id keyspace.ID, level keyspace.Level, q question.Question, n int, done func(*keyspace.State, error))
}

// A Copy is what the proxy holds of a keyspace.
type Copy struct {
	State *keyspace.State // whole; nil if none is held
	// Subscribed says that every update reaches this copy before it is
	// acknowledged, for as long as the lease lasts.
	Subscribed bool
	// Trailing says that it lacks no more of them than the policy's max-missed.
	Trailing bool
	// AsOf is a time on the Source's clock at which the copy held every
	// acknowledged update. Zero means that none is known, as after a restart.
	AsOf time.Duration
	// Confirmed is such a time on the wall clock, which outlasts a reboot. If it
	// is zero, the time in the State's head stands in.
	Confirmed time.Time
	// LastLease is the latest wall time at which the proxy is known to have held a lease
	// before its present role began.
	LastLease time.Time
	// Epoch changes when State may not descend from the last one published.
	Epoch uint64
}

// A Frontend answers queries for the zones bound to it. Bind, Unbind, SetViews, Publish
// and DrainReads must be called from one goroutine, and take effect for every
// query that arrives after they return.
type Frontend struct {
	source   Source
	relay    *relay.Relay // may be nil
	public   *zoneSet
	views    viewTable
	replicas map[keyspace.ID]*replica
	prepared preparedIndexes
	kv       *kvCopies // nil without a key-value zone

	protocol    atomic.Pointer[Protocol]
	configuring sync.Mutex // which no query takes

	// readers lists the replicas whose count of local answers is not zero.
	readers   atomic.Pointer[replica]
	isolation isolation
	counters  counters

	streamTransfers, datagramTransfers atomic.Int32 // in progress
}

// A replica is a keyspace that is published, bound or both.
type replica struct {
	id    keyspace.ID
	held  Copy
	zones []*zone

	localReads atomic.Int64
	nextReader *replica     // in Frontend.readers
	coalesced  atomic.Int64 // queries that shared a read after it had begun
}

// A zone is an origin bound to a keyspace.
type zone struct {
	origin   string // in wire format and lower case
	name     string // the origin as it was bound
	set      *zoneSet
	replica  *replica
	served   atomic.Pointer[zoneVersion]
	prepared *preparedIndexes // the frontend's
}

// New returns a Frontend with no zones.
func New(source Source) *Frontend {
	f := &Frontend{source: source, public: newZoneSet(view.Public), replicas: make(map[keyspace.ID]*replica)}
	f.views.selector = view.NewSelector(nil)
	f.views.sets = make(map[view.Name]*zoneSet)
	f.protocol.Store(new(Protocol))
	f.Configure(Protocol{})
	f.isolation.end()
	return f
}

// Bind serves a zone from a keyspace, in place of any other and with no gap. The name is
// absolute, and may be qualified by a view. An invalid one is ignored: no query could ask for it.
func (f *Frontend) Bind(name string, id keyspace.ID) {
	origin, in := view.Split(name)
	key, ok := wireOrigin(origin)
	if !ok {
		return
	}
	set := f.zonesOf(in)
	old := set.get(key)
	base := &zoneVersion{}
	if old != nil {
		if old.replica.id == id {
			return
		}
		// A zone that moves keeps its records. Indexing them all again could outlast the lease.
		base = old.served.Load()
	}
	r := f.replica(id)
	z := &zone{origin: string(key), name: origin, set: set, replica: r, prepared: &f.prepared}
	z.served.Store(z.newVersion(base, r.held))
	r.zones = append(r.zones, z)
	set.put(z)
	if old != nil {
		f.detach(old)
	}
	z.announce(true)
	f.dropPrepared(r)
}

// Unbind stops serving a zone.
func (f *Frontend) Unbind(name string) {
	origin, in := view.Split(name)
	key, ok := wireOrigin(origin)
	set := f.zonesOf(in)
	if z := set.get(key); ok && z != nil {
		set.remove(z)
		f.detach(z)
	}
	f.views.closeIfEmpty(set)
}

func (f *Frontend) zonesOf(in view.Name) *zoneSet {
	if in == view.Public {
		return f.public
	}
	return f.views.open(in)
}

func wireOrigin(origin string) ([]byte, bool) {
	var buf [rrset.MaxName]byte
	name, err := rrset.PackName(&buf, origin)
	return rrset.AppendLower(nil, name), err == nil
}

// Publish replaces the copy of a keyspace, whether or not it is bound yet.
func (f *Frontend) Publish(id keyspace.ID, c Copy) {
	r := f.replica(id)
	descends := c.Epoch == r.held.Epoch
	if c.Confirmed.IsZero() && c.AsOf == 0 {
		c.Confirmed = f.lastConfirmed(r.held, c.LastLease)
	}
	r.held = c
	if f.kv != nil {
		f.kv.publish(r)
	}
	for _, z := range r.zones {
		z.served.Store(z.newVersion(z.served.Load(), c))
		z.announce(descends)
	}
	f.dropPrepared(r)
	f.forgetIfUnused(r)
}

// lastConfirmed returns when a copy was last known to be current, which the engine forgets
// when the proxy changes its role.
func (f *Frontend) lastConfirmed(c Copy, lastLease time.Time) time.Time {
	switch {
	case c.Subscribed:
		return lastLease
	case c.AsOf != 0:
		return time.Now().Add(c.AsOf - f.source.Now())
	}
	return c.Confirmed
}

// announce offers secondaries the version of z, which queries must see by now.
func (z *zone) announce(descends bool) {
	switch v := z.served.Load(); {
	case v.index == nil:
		z.set.primary.Forget(z.origin)
	case descends:
		z.set.primary.Publish(z.origin, v.State.Tree())
	default:
		z.set.primary.Replace(z.origin, v.State.Tree())
	}
}

func (f *Frontend) replica(id keyspace.ID) *replica {
	r := f.replicas[id]
	if r == nil {
		r = &replica{id: id}
		f.replicas[id] = r
	}
	return r
}

func (f *Frontend) detach(z *zone) {
	z.set.primary.Forget(z.origin)
	r := z.replica
	r.zones = slices.DeleteFunc(r.zones, func(other *zone) bool { return other == z })
	f.forgetIfUnused(r)
}

func (f *Frontend) forgetIfUnused(r *replica) {
	if r.held.State == nil && len(r.zones) == 0 {
		delete(f.replicas, r.id)
	}
}

// index returns the zone's index at state, derived from base or a prepared one if it can be.
// It returns nil for a state that is missing, partial or withheld.
func (z *zone) index(base *zoneVersion, state *keyspace.State) *authority.Zone {
	if state == nil || withholds(z.set.view, state) {
		return nil
	}
	if base.index != nil && base.State == state {
		return base.index
	}
	var index *authority.Zone
	var err error
	if nearest := z.nearestIndex(base, state); nearest != nil {
		index, err = nearest.Update(state.Tree())
	} else {
		index, err = authority.Build(z.name, state.Tree())
	}
	if err != nil {
		return nil
	}
	return index
}

// DrainReads reports how many queries each keyspace with the policy
// replicas=demand has answered from its copy since the last call.
func (f *Frontend) DrainReads(report func(id keyspace.ID, n int)) {
	for r := f.readers.Swap(nil); r != nil; {
		next := r.nextReader // before the reset, which lets r be listed again
		report(r.id, int(r.localReads.Swap(0)))
		r = next
	}
}

func (f *Frontend) noteLocalRead(r *replica) {
	if r.localReads.Add(1) > 1 {
		return
	}
	for {
		r.nextReader = f.readers.Load()
		if f.readers.CompareAndSwap(r.nextReader, r) {
			return
		}
	}
}
