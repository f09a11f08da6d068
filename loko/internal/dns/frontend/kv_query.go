package frontend

import (
	"github.com/miekg/dns"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/dns/kvzone"
	"github.com/loko-dns/loko/loko/internal/dns/listen"
	"github.com/loko-dns/loko/loko/internal/dns/question"
)

// A kvQuery is a query under the key-value zone. It goes through each keyspace of
// its chain as an ordinary query goes through its zone: from the copy, or after a read.
type kvQuery struct {
	frontend *Frontend
	lookup   kvzone.Lookup
	stale    bool // a copy on the way could not be confirmed
	// readFailed leaves the next keyspace to its cut-off, and cannotWait all of them.
	readFailed, cannotWait bool

	// Once it is parked:
	client   *listen.Parked
	protocol *Protocol
}

// routeKV is route for a proxy with a key-value zone. The query's ordinary zone may be nil.
func (r *responder) routeKV(z *zone, received *listen.Query) (parked bool) {
	var rival string
	if z != nil {
		rival = z.origin
	}
	if !r.frontend.kv.zone.Claims(&r.query, rival) {
		return r.routeTo(z, received)
	}
	if r.query.Type == dns.TypeDS {
		// A zone under the suffix exists, though the search for its parent passed it by.
		if child := r.frontend.public.get(r.query.Name); child != nil {
			return r.routeTo(child, received)
		}
	}
	return !r.serveKV(received)
}

// serveKV answers the query, or parks it and returns false.
func (r *responder) serveKV(received *listen.Query) bool {
	if r.kv == nil {
		r.kv = &kvQuery{frontend: r.frontend}
	}
	q := r.kv
	q.stale, q.cannotWait = false, false
	q.lookup.Start(r.frontend.kv.zone, &r.query)
	level, answered := q.advance(&r.exchange, r.lease)
	if answered {
		return true
	}
	client := received.Park()
	if client == nil {
		q.cannotWait = true
		q.advance(&r.exchange, r.lease)
		return true
	}
	r.tally.add(countParked)
	parked := &kvQuery{
		frontend: r.frontend, lookup: q.lookup.Clone(), stale: q.stale, client: client, protocol: r.protocol,
	}
	parked.read(level)
	return false
}

// advance goes on until it has filled in the response, or needs a read at a level.
func (q *kvQuery) advance(x *exchange, lease leaseSnapshot) (_ keyspace.Level, answered bool) {
	f := q.frontend
	for !q.lookup.Done() {
		id := q.lookup.Keyspace()
		c := f.kv.get(id)
		v := c.version()
		level := v.level(&x.query)
		// The directory comes first: a read would fetch a view's zone into any region.
		switch admitted, inView := f.kv.listing(id, c); {
		case !admitted && !lease.valid(): // it may have been admitted since
			x.fail(dns.RcodeServerFailure, dns.ExtendedErrorCodeNoReachableAuthority)
			return level, true
		case !admitted:
			q.lookup.NoKeyspace()
			continue
		case inView || v.refuses(lease):
			x.refusePrivate()
			return level, true
		case c != nil && !v.withheld && v.meets(level, lease):
			if v.policy.Replicas == keyspace.ReplicasDemand {
				f.noteLocalRead(c.replica)
			}
		case !q.readFailed && !q.cannotWait && !f.isolated(lease, id, level):
			return level, false
		case !q.admitStale(x, v, lease):
			return level, true
		}
		q.readFailed = false
		q.lookup.Step(v.State.Tree())
	}
	if q.stale {
		x.tally.add(countStale)
		x.response.Explain(dns.ExtendedErrorCodeStaleAnswer)
	}
	q.lookup.Write(&x.query, &x.response)
	return keyspace.Level{}, true
}

// admitStale reports whether v may be read although it cannot be confirmed. If not, the response says why.
func (q *kvQuery) admitStale(x *exchange, v *zoneVersion, lease leaseSnapshot) bool {
	switch {
	case v.withheld:
		x.refusePrivate()
	case v.State == nil:
		x.failWithoutCopy()
	case v.policy.CutOff == keyspace.CutOffStale && v.age(lease) < kvzone.Expiry:
		q.stale = true
		return true
	default:
		x.fail(dns.RcodeServerFailure, dns.ExtendedErrorCodeNoReachableAuthority)
	}
	return false
}

func (q *kvQuery) read(level keyspace.Level) {
	q.frontend.source.Read(q.lookup.Keyspace(), level, question.OfEntry(&q.lookup), 1, q.resume)
}

// resume takes a parked query on from the read that it waited for.
func (q *kvQuery) resume(state *keyspace.State, err error) {
	f := q.frontend
	x := repliers.Get().(*replier)
	defer repliers.Put(x)
	defer x.outbox.Flush()
	x.attach(f, q.protocol)
	x.start(&q.client.Query, x.buf[:0]) // it parsed before it was parked
	x.verify(&q.client.Query)
	switch {
	case x.response.Rcode != dns.RcodeSuccess: // its TSIG has just run out
	case err != nil:
		f.isolation.noteFailure(f.source)
		q.readFailed = true
	case state.Private():
		x.refusePrivate()
	default:
		q.lookup.Step(state.Tree())
	}
	if x.response.Rcode == dns.RcodeSuccess {
		if level, answered := q.advance(&x.exchange, f.snapshotLease()); !answered {
			q.read(level)
			return
		}
	}
	x.outbox.Reply(q.client, x.finish())
}
