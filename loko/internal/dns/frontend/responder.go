package frontend

import (
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority"
	"github.com/loko-dns/loko/internal/dns/authority/wire"
	"github.com/loko-dns/loko/internal/dnsdata/tsig"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/dns/cookie"
	"github.com/loko-dns/loko/loko/internal/dns/listen"
	"github.com/loko-dns/loko/loko/internal/dns/question"
	"github.com/loko-dns/loko/loko/internal/dns/ratelimit"
)

// An exchange is the scratch space for one query and its response at a time.
// Every response passes through its start, its verify and its finish.
type exchange struct {
	received *listen.Query
	query    wire.Query
	response wire.Response
	lookup   authority.Lookup
	tally    *tally
	protocol *Protocol

	second uint32 // the Unix time, read once a batch needs it
	cookie cookie.Status
	signer *tsig.Reply // nil unless the query is signed
	// staleness is the age of a copy that answers although it cannot be confirmed.
	staleness time.Duration
}

func (x *exchange) attach(f *Frontend, p *Protocol) {
	x.tally = f.counters.take()
	x.beginBatch(p)
}

func (x *exchange) beginBatch(p *Protocol) {
	x.protocol = p
	x.lookup.Region = p.Region
	x.second = 0
}

// start begins the response to q in out, unless none is due.
func (x *exchange) start(q *listen.Query, out []byte) bool {
	if !x.query.Parse(q.Packet) {
		x.tally.add(countDropped)
		return false
	}
	x.response.Start(&x.query, out, q.Stream)
	x.lookup.Client, x.cookie, x.signer = q.From.Addr(), cookie.Absent, nil
	x.received, x.staleness = q, 0
	if q.Transport == listen.QUIC { // asked for or not (RFC 9250 §5.4)
		x.response.Pad()
	}
	if x.query.HasOptions() {
		x.negotiate(q)
	}
	return true
}

func (x *exchange) answer(index *authority.Zone) {
	x.lookup.Answer(index, &x.query, &x.response)
	if x.lookup.SteeredByClient() {
		x.received.MarkPrivate()
	}
	if x.query.Type == dns.TypeSOA && x.response.Authoritative {
		x.addExpire(index.Expiry())
	}
}

func (x *exchange) fail(rcode int, reason uint16) {
	x.response.Rcode = rcode
	x.response.Explain(reason)
}

func (x *exchange) failWith(rcode int, reason uint16, text string) {
	x.response.Rcode = rcode
	x.response.ExplainWith(reason, text)
}

func (x *exchange) refusePrivate() {
	x.failWith(dns.RcodeRefused, dns.ExtendedErrorCodeProhibited, "the keyspace is private")
}

func (x *exchange) failWithoutCopy() {
	x.failWith(dns.RcodeServerFailure, dns.ExtendedErrorCodeNotReady, "no copy here, and the tree gave no answer")
}

// admitStale reports whether the owner's policy lets v answer although it cannot
// be confirmed. Either way the response says so.
func (x *exchange) admitStale(v *zoneVersion, lease leaseSnapshot) bool {
	switch {
	case v.servesStale(lease):
		x.staleness = v.age(lease)
		x.tally.add(countStale)
		x.response.Explain(dns.ExtendedErrorCodeStaleAnswer)
		return true
	case v.withheld:
		x.refusePrivate()
	case v.index == nil:
		x.failWithoutCopy()
	default:
		x.fail(dns.RcodeServerFailure, dns.ExtendedErrorCodeNoReachableAuthority)
	}
	return false
}

func (x *exchange) finish() []byte {
	x.tally.add(rcodeCounter(x.response.Rcode))
	if x.response.Truncated {
		x.tally.add(countTruncated)
	}
	if x.signer != nil && x.signer.Error != dns.RcodeSuccess {
		x.noteBadTSIG()
	}
	return x.message()
}

func (x *exchange) message() []byte { return x.response.FinishSigned(x.signer) }

// A responder serves one UDP worker or one connection.
type responder struct {
	exchange
	frontend *Frontend
	lease    leaseSnapshot
	views    *viewRoutes       // nil while no view has a zone here
	reads    map[readKey]*read // begun in this batch
	kv       *kvQuery          // nil until one is needed
}

// NewResponder returns a responder for the use of one goroutine.
func (f *Frontend) NewResponder() listen.Responder {
	r := &responder{frontend: f, reads: make(map[readKey]*read)}
	r.attach(f, f.protocol.Load())
	return r
}

func (r *responder) Begin() {
	r.beginBatch(r.frontend.protocol.Load())
	r.lease = r.frontend.snapshotLease()
	r.views = r.frontend.views.routes.Load()
	clear(r.reads)
}

func (r *responder) Respond(q *listen.Query, out []byte) []byte {
	if !r.start(q, out) {
		return out
	}
	verdict := r.limit(q)
	if verdict != ratelimit.Pass {
		r.tally.add(countLimited)
	}
	if verdict == ratelimit.Drop {
		r.tally.add(countDropped)
		return out
	}
	r.verify(q)
	if verdict == ratelimit.Slip {
		r.slip()
	} else if parked := r.route(q); parked {
		return out
	}
	return r.finish()
}

// route fills in the response, unless it parks the query.
func (r *responder) route(received *listen.Query) (parked bool) {
	switch q := &r.query; {
	case r.response.Rcode != dns.RcodeSuccess:
		return r.relay(received)
	case q.Bare:
	case q.Class != dns.ClassINET && q.Class != dns.ClassANY:
		if !r.identify() {
			r.fail(dns.RcodeRefused, dns.ExtendedErrorCodeNotSupported)
		}
	case q.IsTransfer():
		return r.transfer(received)
	case q.IsUnsupported():
		r.fail(dns.RcodeNotImplemented, dns.ExtendedErrorCodeNotSupported)
	case r.frontend.kv != nil:
		return r.routeKV(r.findZone(), received)
	default:
		return r.routeTo(r.findZone(), received)
	}
	return false
}

// routeTo is route for a query whose zone is known, or is nil.
func (r *responder) routeTo(z *zone, received *listen.Query) (parked bool) {
	if z == nil {
		r.fail(dns.RcodeRefused, dns.ExtendedErrorCodeNotAuthoritative)
		return false
	}
	return !r.serve(z, received)
}

// findZone returns the zone that answers the query, or nil.
func (r *responder) findZone() *zone {
	z := r.frontend.public.find(&r.query)
	if set := r.viewZones(); set != nil {
		return prefer(&r.query, set.find(&r.query), z)
	}
	return z
}

// serve answers from z, or parks the query and returns false.
func (r *responder) serve(z *zone, q *listen.Query) bool {
	v := z.served.Load()
	level := v.level(&r.query)
	if v.current(level, r.lease) {
		if v.policy.Replicas == keyspace.ReplicasDemand {
			r.frontend.noteLocalRead(z.replica)
		}
		r.answer(v.index)
		return true
	}
	if !v.refuses(r.lease) && !r.frontend.isolated(r.lease, z.replica.id, level) {
		if p := q.Park(); p != nil {
			r.wait(readKey{z, level, r.questionFor(z, v)}, p)
			return false
		}
	}
	if r.admitStale(v, r.lease) {
		r.answer(v.index)
	}
	return true
}

// questionFor returns what a read must bring for the query.
func (r *responder) questionFor(z *zone, v *zoneVersion) question.Question {
	if v.State != nil {
		return question.All
	}
	q := &r.query
	return question.OfZone(authority.Question{Origin: []byte(z.origin), Name: q.Name, Type: q.Type, DNSSEC: q.DNSSEC})
}
