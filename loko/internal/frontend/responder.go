package frontend

import (
	"github.com/miekg/dns"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/authority"
	"github.com/loko-dns/loko/loko/internal/authority/wire"
	"github.com/loko-dns/loko/loko/internal/listen"
)

// An exchange is the scratch space for one query and its response at a time.
// Every response passes through its start and its finish.
type exchange struct {
	query    wire.Query
	response wire.Response
	lookup   authority.Lookup
	tally    *tally
}

// start begins the response to packet in out, unless none is due.
func (x *exchange) start(packet, out []byte, stream bool) bool {
	if !x.query.Parse(packet) {
		x.tally.add(countDropped)
		return false
	}
	x.response.Start(&x.query, out, stream)
	return true
}

func (x *exchange) answer(index *authority.Zone) { x.lookup.Answer(index, &x.query, &x.response) }

func (x *exchange) fail(rcode int, reason uint16) {
	x.response.Rcode = rcode
	x.response.Explain(reason)
}

// cutOff answers as the owner's policy says when v cannot be confirmed.
func (x *exchange) cutOff(v *view, m moment) {
	switch {
	case v.servesStale(m):
		x.tally.add(countStale)
		x.response.Explain(dns.ExtendedErrorCodeStaleAnswer)
		x.answer(v.index)
	case v.index == nil:
		x.fail(dns.RcodeServerFailure, dns.ExtendedErrorCodeNotReady)
	default:
		x.fail(dns.RcodeServerFailure, dns.ExtendedErrorCodeNoReachableAuthority)
	}
}

func (x *exchange) finish() []byte {
	x.tally.add(rcodeCounter(x.response.Rcode))
	if x.response.Truncated {
		x.tally.add(countTruncated)
	}
	return x.response.Finish()
}

// A responder serves one UDP worker or one TCP connection.
type responder struct {
	exchange
	frontend *Frontend
	moment   moment
	reads    map[*zone]*read // begun in this batch
}

// NewResponder returns a responder for the use of one goroutine.
func (f *Frontend) NewResponder() listen.Responder {
	return &responder{exchange: exchange{tally: f.counters.take()}, frontend: f, reads: make(map[*zone]*read)}
}

func (r *responder) Begin() {
	r.moment = r.frontend.moment()
	clear(r.reads)
}

func (r *responder) Respond(q *listen.Query, out []byte) []byte {
	if !r.start(q.Packet, out, q.Stream) {
		return out
	}
	if z := r.route(); z != nil && !r.serve(z, q) {
		return out
	}
	return r.finish()
}

// route returns the zone to answer from, or else gives the response its error.
func (r *responder) route() *zone {
	switch q := &r.query; {
	case q.Rcode != dns.RcodeSuccess:
	case q.TSIG:
		r.fail(dns.RcodeNotAuth, dns.ExtendedErrorCodeNotSupported)
	case q.Class != dns.ClassINET && q.Class != dns.ClassANY:
		r.response.Rcode = dns.RcodeRefused
	case q.Type == dns.TypeAXFR || q.Type == dns.TypeIXFR:
		r.fail(dns.RcodeRefused, dns.ExtendedErrorCodeNotSupported)
	case q.Type == dns.TypeOPT || q.Type >= dns.TypeTKEY && q.Type < dns.TypeANY:
		r.response.Rcode = dns.RcodeNotImplemented
	default:
		if z := r.frontend.zones.find(q); z != nil {
			return z
		}
		r.fail(dns.RcodeRefused, dns.ExtendedErrorCodeNotAuthoritative)
	}
	return nil
}

// serve answers from z, or parks the query and returns false.
func (r *responder) serve(z *zone, q *listen.Query) bool {
	v := z.view.Load()
	if v.current(r.moment) {
		if v.policy.Replicas == keyspace.ReplicasDemand {
			r.frontend.noteLocalRead(z.replica)
		}
		r.answer(v.index)
		return true
	}
	if !r.frontend.isolated(r.moment) {
		if p := q.Park(); p != nil {
			r.wait(z, p)
			return false
		}
	}
	r.cutOff(v, r.moment)
	return true
}
