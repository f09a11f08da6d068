package daemon

import (
	"context"
	"errors"
	"log/slog"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/anonymous"
	"github.com/loko-dns/loko/internal/dnsdata/tsig"
	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/exchange"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/update"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

const (
	// maxUDPReply avoids fragments, as a proxy does.
	maxUDPReply = 1232
	// maxLookups keeps SOA queries, which need no key, from crowding out updates.
	maxLookups = 256
)

// A call is one DNS request to the daemon, and its reply in the making.
type call struct {
	exchange.Request
	settings     *settings // as they were when it came
	query, reply *dns.Msg
	signature    *tsig.Reply // nil if the request is not signed
}

// handle is an [exchange.Handler].
func (d *daemon) handle(ctx context.Context, r exchange.Request) func() []byte {
	query, err := exchange.Parse(r.Wire)
	if len(r.Wire) < exchange.HeaderSize || query.Response {
		return nil
	}
	c := &call{Request: r, settings: d.settings.Load(), query: query, reply: new(dns.Msg).SetReply(query)}
	if err == nil && query.IsTsig() != nil {
		c.signature, err = c.settings.keys.Check(r.Wire)
	}
	wait := refuse(dns.RcodeFormatError, "the message is malformed")
	if err == nil {
		wait = d.begin(ctx, c)
	}
	return func() []byte {
		err := wait()
		c.reply.Rcode = rcodeOf(err)
		d.logCall(ctx, c, err)
		return c.pack()
	}
}

func refuse(rcode int, format string, args ...any) func() error {
	return func() error { return update.Refuse(rcode, format, args...) }
}

func (d *daemon) begin(ctx context.Context, c *call) (wait func() error) {
	switch opt := c.query.IsEdns0(); {
	case c.signature != nil && c.signature.Error != 0:
		return refuse(dns.RcodeNotAuth, "TSIG error %s: compare the key's name, algorithm and secret, "+
			"and the clocks", dns.RcodeToString[int(c.signature.Error)])
	case opt != nil && opt.Version() != 0:
		return refuse(dns.RcodeBadVers, "unknown EDNS version")
	case c.query.Opcode == dns.OpcodeUpdate:
		return d.update(c)
	case c.query.Opcode != dns.OpcodeQuery && c.query.Opcode != dns.OpcodeNotify:
		return refuse(dns.RcodeNotImplemented, "unknown opcode")
	case len(c.query.Question) != 1:
		return refuse(dns.RcodeFormatError, "there must be one question")
	case c.query.Question[0].Qtype != dns.TypeSOA || c.query.Question[0].Qclass != dns.ClassINET:
		return refuse(dns.RcodeRefused, "the signer answers only for SOA: ask a proxy")
	case c.query.Opcode == dns.OpcodeNotify:
		return func() error { return d.notify(c) }
	}
	return func() error { return d.answerSOA(ctx, c) }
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
	return d.writers.begin(origin, credit, identify(key, c.query.IsTsig()), c.settings.policy.Update(c.query, key))
}

func (d *daemon) notify(c *call) error {
	follower := c.settings.followers.Zones[dns.CanonicalName(c.query.Question[0].Name)]
	if follower == nil {
		return update.Refuse(dns.RcodeNotAuth, "the zone is not followed")
	}
	if !follower.Notify(c.From.Addr()) {
		return update.Refuse(dns.RcodeRefused, "only the zone's primary may notify")
	}
	c.reply.Authoritative = true
	return nil
}

// answerSOA lets a client find the zone of a name. Below the apex the answer is
// NODATA whether or not the name exists: nothing caches it.
func (d *daemon) answerSOA(ctx context.Context, c *call) error {
	defer d.lookups.Add(-1)
	if d.lookups.Add(1) > maxLookups {
		return errors.New("too many SOA queries are in progress")
	}
	name := dns.CanonicalName(c.query.Question[0].Name)
	zone, err := d.parts.Client.FindZone(ctx, name, dns.TypeSOA, commit.Linearizable)
	if errors.Is(err, client.ErrNoZone) {
		return update.Refuse(dns.RcodeRefused, "no zone holds the name")
	} else if err != nil {
		return err
	}
	if c.signature == nil {
		ctx = anonymous.With(ctx) // the owner's credential is not for strangers
	}
	answer, err := d.parts.Client.Lookup(ctx, zone.Origin, dns.TypeSOA, commit.Linearizable)
	if errors.Is(err, keyspace.ErrPrivate) {
		return update.Refuse(dns.RcodeRefused, "the zone is private: sign the query with a TSIG key")
	} else if err != nil {
		return err
	}
	c.reply.Authoritative = true
	if name == zone.Origin {
		c.reply.Answer = answer.Records
	} else {
		c.reply.Ns = answer.Records
	}
	return nil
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
		if c.query.Opcode != dns.OpcodeQuery || c.signature != nil && c.signature.Error != 0 {
			level = slog.LevelWarn
		}
	}
	if !d.log.Enabled(ctx, level) {
		return
	}
	fields := []any{"from", c.From, "rcode", dns.RcodeToString[c.reply.Rcode]}
	if len(c.query.Question) > 0 {
		fields = append(fields, "name", c.query.Question[0].Name)
	}
	if c.signature != nil {
		fields = append(fields, "key", c.signature.KeyName())
	}
	if err != nil {
		fields = append(fields, "reason", err)
	}
	d.log.Log(ctx, level, dns.OpcodeToString[c.query.Opcode], fields...)
}

func (c *call) pack() []byte {
	room := dns.MinMsgSize
	if opt := c.query.IsEdns0(); opt != nil {
		room = min(max(int(opt.UDPSize()), room), maxUDPReply)
		c.reply.SetEdns0(maxUDPReply, opt.Do())
	}
	if c.signature != nil {
		room -= c.signature.Size()
	}
	c.reply.Compress = true
	if c.UDP && c.reply.Len() > room {
		c.reply.Answer, c.reply.Ns, c.reply.Truncated = nil, nil, true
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
