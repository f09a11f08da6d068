package daemon

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/message"
	"github.com/loko-dns/loko/internal/dnsdata/tsig"
	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/exchange"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/query"
	"github.com/loko-dns/loko/signer/internal/update"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

const (
	// maxUDPReply avoids fragments, as a proxy does.
	maxUDPReply = 1232
	// Of the requests without a good signature, so many are logged a second, after a burst.
	strangerLogRate  = 10
	strangerLogBurst = 100
)

var tsigAdvice = map[uint16]string{
	dns.RcodeBadKey:   "compare the key's name and algorithm",
	dns.RcodeBadSig:   "compare the key's secret",
	dns.RcodeBadTime:  "compare the clocks",
	dns.RcodeBadTrunc: "have the client send its whole MAC",
}

// A call is one DNS request to the daemon, and its reply in the making.
type call struct {
	exchange.Request
	settings     *settings // as they were when it came
	query, reply *dns.Msg
	signature    *tsig.Reply // nil if the request is not signed
}

// handle is an [exchange.Handler].
func (d *daemon) handle(ctx context.Context, r exchange.Request) exchange.Reply {
	m, err := message.Parse(r.Wire)
	if len(r.Wire) < exchange.HeaderSize || m.Response {
		return nil
	}
	c := &call{Request: r, settings: d.settings.Load(), query: m, reply: new(dns.Msg).SetReply(m)}
	if err == nil && m.IsTsig() != nil {
		c.signature, err = c.settings.keys.Check(r.Wire)
	}
	if err != nil {
		err = update.Refuse(dns.RcodeFormatError, "the message is malformed")
	} else {
		err = c.check()
	}
	switch {
	case err != nil:
		return func(exchange.Send) []byte { return d.conclude(ctx, c, err) }
	case m.Opcode == dns.OpcodeUpdate:
		wait := d.update(c)
		return func(exchange.Send) []byte { return d.conclude(ctx, c, wait()) }
	case m.Opcode == dns.OpcodeNotify:
		return func(exchange.Send) []byte { return d.conclude(ctx, c, d.notify(c)) }
	}
	return func(send exchange.Send) []byte { return d.answer(ctx, c, send) }
}

// check refuses what no opcode can make use of.
func (c *call) check() error {
	switch opt, opcode := c.query.IsEdns0(), c.query.Opcode; {
	case c.Relayed && !c.settings.config.Relay:
		return update.Refuse(dns.RcodeNotAuth, "the signer takes no relayed messages")
	case c.signature != nil && c.signature.Error != 0:
		return update.Refuse(dns.RcodeNotAuth, "TSIG error %s: %s",
			dns.RcodeToString[int(c.signature.Error)], tsigAdvice[c.signature.Error])
	case c.Relayed && c.signature == nil && opcode != dns.OpcodeNotify:
		return update.Refuse(dns.RcodeFormatError, "a proxy relayed a message that is not signed")
	case opt != nil && opt.Version() != 0:
		return update.Refuse(dns.RcodeBadVers, "unknown EDNS version")
	case opcode != dns.OpcodeQuery && opcode != dns.OpcodeNotify && opcode != dns.OpcodeUpdate:
		return update.Refuse(dns.RcodeNotImplemented, "unknown opcode")
	case opcode != dns.OpcodeUpdate && len(c.query.Question) != 1:
		return update.Refuse(dns.RcodeFormatError, "there must be one question")
	}
	return nil
}

// conclude returns a reply that has no records.
func (d *daemon) conclude(ctx context.Context, c *call, err error) []byte {
	c.reply.Rcode = rcodeOf(err)
	d.logCall(ctx, c, err)
	return c.pack()
}

func (d *daemon) update(c *call) (wait func() error) {
	origin, err := update.Zone(c.query)
	if err == nil && c.signature == nil {
		err = update.Refuse(dns.RcodeRefused, "an update must be signed with a TSIG key")
	}
	if err == nil {
		err = c.settings.writable(origin)
	}
	if err != nil {
		return func() error { return err }
	}
	key := c.signature.KeyName()
	credit := author.Credit{Author: author.Author{Kind: author.TSIGKey, Name: strings.TrimSuffix(key, ".")}}
	r := &request{credit: credit, update: identify(key, c.query.IsTsig())}
	if limit := c.settings.policy.ReplyWithin(key); limit > 0 {
		r.replyBy = time.Now().Add(limit)
	}
	return d.writers.begin(d.qualify(origin), r, c.settings.policy.Update(c.query, key))
}

// notify only makes a follower ask its primary, so a relayed address is proof enough.
func (d *daemon) notify(c *call) error {
	q := c.query.Question[0]
	if q.Qtype != dns.TypeSOA || q.Qclass != dns.ClassINET {
		return update.Refuse(dns.RcodeRefused, "a NOTIFY must be for the SOA")
	}
	follower := d.follower(dns.CanonicalName(q.Name))
	if follower == nil {
		return update.Refuse(dns.RcodeNotAuth, "the zone is not followed")
	}
	if !follower.Notify(c.From.Addr()) {
		return update.Refuse(dns.RcodeRefused, "only the zone's primary may notify")
	}
	c.reply.Authoritative = true
	return nil
}

func (d *daemon) answer(ctx context.Context, c *call, send exchange.Send) []byte {
	r := query.Request{Request: c.Request, Signature: c.signature, Transfers: c.settings.transfers}
	if c.signature != nil {
		r.Grants = c.settings.policy.Rules(c.signature.KeyName())
	}
	last, err := d.queries.Answer(ctx, r, send)
	if err != nil {
		return d.conclude(ctx, c, err)
	}
	return last
}

func rcodeOf(err error) int {
	switch refusal, ok := errors.AsType[*update.Refusal](err); {
	case err == nil:
		return dns.RcodeSuccess
	case ok:
		return refusal.Rcode
	case errors.Is(err, client.ErrNoZone), errors.Is(err, keyring.ErrNotOwner):
		return dns.RcodeNotAuth
	case errors.Is(err, draft.ErrInvalid), errors.Is(err, zoneedit.ErrPresigned):
		return dns.RcodeRefused
	}
	return dns.RcodeServerFailure
}

// logCall tells the operator why a request failed, which an rcode cannot.
func (d *daemon) logCall(ctx context.Context, c *call, err error) {
	level := slog.LevelDebug
	switch c.reply.Rcode {
	case dns.RcodeServerFailure:
		level = slog.LevelError
	case dns.RcodeRefused, dns.RcodeNotAuth, dns.RcodeNotZone:
		if !c.isLookup() || c.signature != nil && c.signature.Error != 0 {
			level = slog.LevelWarn
		}
	}
	stranger := c.signature == nil || c.signature.Error != 0
	if !d.log.Enabled(ctx, level) || stranger && !d.strangers.Allow() {
		return
	}
	fields := []any{"from", c.From, "rcode", dns.RcodeToString[c.reply.Rcode]}
	if len(c.query.Question) > 0 {
		fields = append(fields, "name", c.query.Question[0].Name)
	}
	if c.signature != nil {
		fields = append(fields, "key", c.signature.KeyName())
	}
	if c.Relayed {
		fields = append(fields, "relayed", true)
	}
	if err != nil {
		fields = append(fields, "reason", err)
	}
	d.log.Log(ctx, level, dns.OpcodeToString[c.query.Opcode], fields...)
}

// isLookup reports whether the call is a query other than for a transfer. Clients that
// look for a name's zone have many refused.
func (c *call) isLookup() bool {
	isTransfer := func(q dns.Question) bool { return q.Qtype == dns.TypeAXFR || q.Qtype == dns.TypeIXFR }
	return c.query.Opcode == dns.OpcodeQuery && !slices.ContainsFunc(c.query.Question, isTransfer)
}

func (c *call) pack() []byte {
	if opt := c.query.IsEdns0(); opt != nil {
		c.reply.SetEdns0(maxUDPReply, opt.Do())
	}
	wire, err := c.reply.Pack()
	if err != nil {
		header := dns.MsgHdr{Id: c.query.Id, Response: true, Opcode: c.query.Opcode, Rcode: dns.RcodeServerFailure}
		wire, _ = (&dns.Msg{MsgHdr: header}).Pack() // A header always packs.
	}
	if c.signature != nil {
		return c.signature.Sign(wire)
	}
	return wire
}
