package frontend

import (
	"context"
	"encoding/binary"
	"log/slog"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/transfer"
	"github.com/loko-dns/loko/internal/dnsdata/tsig"
	"github.com/loko-dns/loko/loko/internal/dns/cookie"
	"github.com/loko-dns/loko/loko/internal/dns/listen"
	"github.com/loko-dns/loko/loko/internal/dns/ratelimit"
)

// Protocol is what a frontend does besides answering. What is nil is off.
type Protocol struct {
	Name      string // the proxy's, for id.server
	Region    string // the proxy's, for steering
	NSID      []byte
	Cookies   cookie.Secrets
	Limiter   *ratelimit.Limiter
	Keys      tsig.Keyring
	Transfers transfer.Rules
	Logger    *slog.Logger
	// OwnCookies is the secret to use while none is shared. It lasts, so that clients' cookies stay valid.
	OwnCookies cookie.Secrets
}

// Configure replaces the protocol. See [Frontend.Reconfigure].
func (f *Frontend) Configure(p Protocol) {
	f.Reconfigure(func(current *Protocol) { *current = p })
}

// Reconfigure lets change edit a copy of the protocol, which then replaces it. It may be called at any
// time. A query, parked or not, is answered wholly by the protocol that its batch began with.
func (f *Frontend) Reconfigure(change func(*Protocol)) {
	f.configuring.Lock()
	defer f.configuring.Unlock()
	p := *f.protocol.Load()
	change(&p)
	if p.Logger == nil {
		p.Logger = slog.New(slog.DiscardHandler)
	}
	f.protocol.Store(&p)
	// Second, so that a new secondary may transfer by the time that it is notified.
	f.public.primary.Configure(p.Transfers, p.Logger)
	f.views.configure(p.Transfers, p.Logger)
}

// Notify tells secondaries of changes until ctx ends. Call it once they can be answered.
func (f *Frontend) Notify(ctx context.Context) {
	var views sync.WaitGroup
	views.Go(func() { f.views.notify(ctx) })
	f.public.primary.Run(ctx)
	views.Wait()
}

// negotiate answers the query's EDNS options.
func (x *exchange) negotiate(q *listen.Query) {
	if sent, ok := x.query.Option(dns.EDNS0COOKIE); ok && x.protocol.Cookies != nil {
		x.answerCookie(sent, q)
	}
	if x.protocol.NSID != nil {
		if _, ok := x.query.Option(dns.EDNS0NSID); ok {
			x.response.AddOption(dns.EDNS0NSID, x.protocol.NSID)
		}
	}
	if q.Transport != "" {
		if _, ok := x.query.Option(dns.EDNS0PADDING); ok {
			x.response.Pad()
		}
	}
}

// addExpire tells a secondary that asks how much of the SOA's expiry is left, so
// that it stops serving a stale copy when this proxy does (RFC 7314 §3.2).
func (x *exchange) addExpire(expiry time.Duration) {
	if _, ok := x.query.Option(dns.EDNS0EXPIRE); ok {
		var seconds [4]byte
		binary.BigEndian.PutUint32(seconds[:], uint32(max(expiry-x.staleness, 0)/time.Second))
		x.response.AddOption(dns.EDNS0EXPIRE, seconds[:])
	}
}

func (x *exchange) answerCookie(sent []byte, q *listen.Query) {
	if x.second == 0 {
		x.second = uint32(time.Now().Unix())
	}
	var reply cookie.Option
	x.cookie = x.protocol.Cookies.Answer(&reply, sent, q.From.Addr(), x.second)
	if x.cookie == cookie.Malformed {
		x.response.Rcode = dns.RcodeFormatError
		return
	}
	x.response.AddOption(dns.EDNS0COOKIE, reply[:])
	if x.query.Bare { // it asks for the cookie alone (RFC 7873 §5.4)
		x.response.Rcode = dns.RcodeSuccess
		if x.cookie == cookie.Invalid {
			x.response.Rcode = dns.RcodeBadCookie
		}
	}
}

// verify checks the query's TSIG, if it has one, and has the response signed.
func (x *exchange) verify(q *listen.Query) {
	if x.query.TSIG {
		x.authenticate(q)
	}
}

func (x *exchange) authenticate(q *listen.Query) {
	var err error
	if x.signer, err = x.protocol.Keys.Check(q.Packet); err != nil {
		x.response.Rcode = dns.RcodeFormatError
		return
	}
	x.response.Reserve(x.signer.Size())
	if x.signer.Error != dns.RcodeSuccess {
		x.response.Rcode = dns.RcodeNotAuth
	}
}

// noteBadTSIG waits for the response, since a key that is unknown here may be a signer's.
func (x *exchange) noteBadTSIG() {
	x.tally.add(countBadTSIG)
	x.protocol.Logger.Debug("a TSIG failed",
		"client", x.received.From, "key", x.signer.KeyName(), "error", dns.RcodeToString[int(x.signer.Error)])
}

// limit applies the rate limit to a query whose sender could be forged.
func (r *responder) limit(q *listen.Query) ratelimit.Verdict {
	if r.protocol.Limiter == nil || q.Stream || r.cookie == cookie.Valid {
		return ratelimit.Pass
	}
	return r.protocol.Limiter.Check(q.From.Addr(), r.lease.now)
}

// slip tells the client to prove its address: by our cookie, or else over TCP.
func (x *exchange) slip() {
	if x.response.Rcode == dns.RcodeSuccess && x.cookie != cookie.Absent {
		x.response.Rcode = dns.RcodeBadCookie
	} else {
		x.response.Truncated = true
	}
}
