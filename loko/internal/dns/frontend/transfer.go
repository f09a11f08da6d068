package frontend

import (
	"cmp"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
	"github.com/loko-dns/loko/internal/dns/transfer"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/dns/listen"
	"github.com/loko-dns/loko/loko/internal/dns/question"
)

// maxTransfers bounds the transfers in progress on connections, and apart from
// those the ones over UDP, which a forged address could crowd in.
const maxTransfers = 32

// A transferOut is one AXFR or IXFR being answered, on a goroutine of its own.
type transferOut struct {
	exchange
	frontend *Frontend
	zone     *zone
	client   *listen.Parked
	since    *dns.SOA // the client's; nil for an AXFR
}

// transfer parks q for a transfer and returns true, or gives the response its error.
func (r *responder) transfer(q *listen.Query) (parked bool) {
	f := r.frontend
	client := transfer.Client{Addr: q.From.Addr(), TLS: q.Transport == listen.TLS || q.Transport == listen.QUIC}
	if r.signer != nil {
		client.Key = r.signer.KeyName()
	}
	switch {
	case q.WeakTLS:
		r.tally.add(countTransferRefused)
		r.failWith(dns.RcodeRefused, dns.ExtendedErrorCodeProhibited, "a transfer needs TLS 1.3, and dot in ALPN")
		return false
	case !r.protocol.Transfers.Allows(string(r.query.Name), client):
		r.tally.add(countTransferRefused)
		r.fail(dns.RcodeRefused, dns.ExtendedErrorCodeProhibited)
		return false
	}
	q.MarkPrivate()
	t := &transferOut{frontend: f, zone: f.public.get(r.query.Name)}
	if set := r.viewZones(); set != nil {
		t.zone = cmp.Or(set.get(r.query.Name), t.zone)
	}
	if r.query.Type == dns.TypeIXFR {
		t.since = transfer.ClientSOA(q.Packet)
	}
	switch {
	case t.zone == nil:
		r.fail(dns.RcodeNotAuth, dns.ExtendedErrorCodeNotAuthoritative)
	case r.query.Type == dns.TypeIXFR && t.since == nil:
		r.failWith(dns.RcodeFormatError, dns.ExtendedErrorCodeOther, "an IXFR needs the client's SOA")
	case r.query.Type == dns.TypeAXFR && !q.Series:
		r.failWith(dns.RcodeNotImplemented, dns.ExtendedErrorCodeNotSupported, "an AXFR needs TCP, TLS or QUIC")
	case t.begin(q, r.protocol):
		return true
	default:
		r.failWith(dns.RcodeServerFailure, dns.ExtendedErrorCodeOther, "too many transfers")
	}
	return false
}

// begin starts the transfer if there is room for it.
func (t *transferOut) begin(q *listen.Query, p *Protocol) bool {
	running := &t.frontend.streamTransfers
	if !q.Stream {
		running = &t.frontend.datagramTransfers
	}
	if running.Add(1) <= maxTransfers {
		t.client = q.Park()
	}
	if t.client == nil {
		running.Add(-1)
		return false
	}
	go func() {
		t.attach(t.frontend, p)
		t.start(&t.client.Query, nil) // it parsed before it was parked
		t.verify(&t.client.Query)
		t.run()
		running.Add(-1)
		t.client.Reply(t.finish())
	}()
	return true
}

// run sends all messages but the last, which it leaves in the response.
func (t *transferOut) run() {
	if t.response.Rcode != dns.RcodeSuccess { // its TSIG has just run out
		return
	}
	state := t.state()
	if state == nil {
		return
	}
	z, ok := transfer.Open(t.zone.origin, state.Tree())
	if !ok {
		t.fail(dns.RcodeServerFailure, dns.ExtendedErrorCodeInvalidData)
		return
	}
	records := z.All()
	log := t.protocol.Logger.With("zone", t.zone.set.view.Qualify(t.zone.name), "type", dns.Type(t.query.Type),
		"serial", z.Serial, "client", t.client.From)
	if t.since != nil {
		records, log = t.zone.set.primary.Since(t.since.Serial, z), log.With("since", t.since.Serial)
	}
	t.addExpire(z.Expiry)
	var send func() error
	if t.client.Series {
		send = func() error { return t.client.Send(t.message()) }
	}
	switch n, err := transfer.Write(&t.response, records, send); {
	case err == nil:
		t.tally.add(countTransfers)
		if t.client.Stream && n > 1 { // the rest could flood the log
			log.Info("sent a zone", "records", n)
		}
	case !t.client.Series: // the SOA alone sends the client to TCP (RFC 1995 §2)
		t.response.Clear()
		t.response.Add(wire.Answer, z.SOA.Owner, z.SOA.Set)
	default:
		log.Warn("a transfer failed", "error", err)
		t.response.Clear()
		t.response.Rcode, t.response.Authoritative = dns.RcodeServerFailure, false
	}
}

// state returns the version that a query would be answered from, or else gives
// the response its error.
func (t *transferOut) state() *keyspace.State {
	f, z := t.frontend, t.zone
	lease := f.snapshotLease()
	if v := z.served.Load(); !v.current(v.policy.Level, lease) && !f.isolated(lease, z.replica.id, v.policy.Level) {
		read := make(chan *keyspace.State, 1)
		f.source.Read(z.replica.id, v.policy.Level, question.All, 1, func(state *keyspace.State, err error) {
			if err != nil {
				state = nil
				f.isolation.noteFailure(f.source)
			}
			read <- state
		})
		if state := <-read; withholds(z.set.view, state) {
			t.refusePrivate()
			return nil
		} else if state != nil {
			return state
		}
	}
	lease = f.snapshotLease()
	if v := z.served.Load(); v.current(v.policy.Level, lease) || t.admitStale(v, lease) {
		return v.State
	}
	return nil
}
