package frontend

import (
	"sync"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority"
	"github.com/loko-dns/loko/internal/dns/authority/wire"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/dns/listen"
	"github.com/loko-dns/loko/loko/internal/dns/question"
)

// A read is one call to Source.Read and the parked queries that wait for it.
// Only queries of the batch that began it may join: those had all arrived by
// then, so it sees every update acknowledged before any of them was sent.
type read struct {
	frontend *Frontend
	protocol *Protocol // of the batch
	readKey

	mu      sync.Mutex
	waiting []*listen.Parked
	done    bool
	index   *authority.Zone // once done; nil if the read failed
	private bool            // once done
}

// A readKey is what the queries of one read have in common.
type readKey struct {
	zone  *zone
	level keyspace.Level
	// question is All while a copy is held.
	question question.Question
}

// A replier is the scratch space for answering parked queries.
type replier struct {
	exchange
	outbox listen.Outbox
	buf    [wire.MaxPayload]byte
}

var repliers = sync.Pool{New: func() any { return new(replier) }}

// wait has p answered by this batch's read for a key.
func (r *responder) wait(key readKey, p *listen.Parked) {
	z := key.zone
	r.tally.add(countParked)
	if begun := r.reads[key]; begun != nil {
		z.replica.coalesced.Add(1)
		begun.join(p)
		return
	}
	begun := &read{frontend: r.frontend, protocol: r.protocol, readKey: key, waiting: []*listen.Parked{p}}
	r.reads[key] = begun
	// How many will join is not known yet, so each read reports the last one's.
	r.frontend.source.Read(z.replica.id, key.level, key.question, 1+int(z.replica.coalesced.Swap(0)), begun.finish)
}

func (r *read) join(p *listen.Parked) {
	r.mu.Lock()
	done := r.done
	if !done {
		r.waiting = append(r.waiting, p)
	}
	r.mu.Unlock()
	if done {
		r.reply(p)
	}
}

func (r *read) finish(state *keyspace.State, err error) {
	f := r.frontend
	var index *authority.Zone
	if err == nil {
		index = r.indexOf(state)
	} else {
		f.isolation.noteFailure(f.source)
	}
	r.mu.Lock()
	waiting := r.waiting
	r.waiting, r.done = nil, true
	r.index, r.private = index, err == nil && withholds(r.zone.set.view, state)
	r.mu.Unlock()
	r.reply(waiting...)
}

// indexOf returns nil for a state that lacks what the queries need.
func (r *read) indexOf(state *keyspace.State) *authority.Zone {
	served := r.zone.served.Load()
	if q, ok := r.question.Zone(); ok && served.State != state {
		if index, _, err := authority.Excerpt(state.Tree(), q); err == nil {
			return index
		}
	}
	return r.zone.index(served, state)
}

func (r *read) reply(queries ...*listen.Parked) {
	x := repliers.Get().(*replier)
	defer repliers.Put(x)
	defer x.outbox.Flush()
	x.attach(r.frontend, r.protocol)
	for _, p := range queries {
		x.start(&p.Query, x.buf[:0]) // it parsed before it was parked
		x.verify(&p.Query)
		switch {
		case x.response.Rcode != dns.RcodeSuccess: // its TSIG has just run out
		case r.private:
			x.refusePrivate()
		case r.index != nil:
			x.answer(r.index)
		default:
			r.fallBack(&x.exchange)
		}
		x.outbox.Reply(p, x.finish())
	}
}

// fallBack answers after a failed read. The copy may have been confirmed since.
func (r *read) fallBack(x *exchange) {
	lease := r.frontend.snapshotLease()
	if v := r.zone.served.Load(); v.current(v.level(&x.query), lease) || x.admitStale(v, lease) {
		x.answer(v.index)
	}
}
