package loko

import (
	"errors"
	"fmt"
	"log/slog"

	"github.com/loko-dns/loko/internal/dns/transfer"
	"github.com/loko-dns/loko/internal/dnsdata/tsig"
	"github.com/loko-dns/loko/internal/networks"
	"github.com/loko-dns/loko/loko/internal/dns"
	"github.com/loko-dns/loko/loko/internal/dns/cookie"
	"github.com/loko-dns/loko/loko/internal/dns/frontend"
	"github.com/loko-dns/loko/loko/internal/dns/kvzone"
	"github.com/loko-dns/loko/loko/internal/dns/listen"
	"github.com/loko-dns/loko/loko/internal/dns/ratelimit"
	"github.com/loko-dns/loko/loko/internal/dns/tap"
)

// maxNSID leaves room for an answer in the smallest response.
const maxNSID = 128

// DNSOptions are what a proxy does besides answering over UDP and TCP. The zero
// value has cookies on, and all else off.
type DNSOptions struct {
	// TLS, HTTPS and QUIC are HOST:PORT addresses for encrypted DNS. They need
	// CertFile and KeyFile, which are in PEM and may be replaced at any time.
	TLS, HTTPS, QUIC  []string
	CertFile, KeyFile string

	// TSIGKeys are key files, or keys as [ALGORITHM:]NAME:SECRET.
	TSIGKeys []string
	// AllowTransfer and Notify are rules as for the flags of `loko serve`.
	AllowTransfer, Notify []string

	// NSID names the server to clients that ask.
	NSID string
	// CookieSecretFile holds secrets to share with other servers. Without it the
	// proxy makes its own at each start.
	CookieSecretFile string
	NoCookies        bool
	// RateLimit bounds the responses each second to one network over UDP. Of the
	// queries beyond it, one in RateLimitSlip is told how to get through.
	RateLimit, RateLimitSlip int

	// ProxyProtocolFrom lists the addresses and networks of load balancers, which must
	// name the client of each query with the PROXY protocol, version 2.
	ProxyProtocolFrom []string

	// Dnstap is a file, or "unix:" and a socket, to log queries and responses to.
	Dnstap string

	// KVZone is a suffix under which the plain entries of all public keyspaces are TXT records:
	// best.www.ID.SUFFIX is the entry www/best of the keyspace ID. KVZoneNS are the names in its NS records.
	KVZone   string
	KVZoneNS []string
}

// load checks the options, and reads the files that they name.
func (o DNSOptions) load(log *slog.Logger) (c dns.Config, err error) {
	var certErr, tapErr, balancerErr, kvErr error
	c.KV, kvErr = o.kvZone()
	c.Balancers, balancerErr = o.balancers()
	c.Encrypted = map[listen.Transport][]string{listen.TLS: o.TLS, listen.HTTPS: o.HTTPS, listen.QUIC: o.QUIC}
	c.Protocol = frontend.Protocol{Logger: log, OwnCookies: cookie.Random()}
	err = o.update(&c.Protocol)
	if len(o.TLS)+len(o.HTTPS)+len(o.QUIC) > 0 || o.CertFile+o.KeyFile != "" {
		c.Certificate, certErr = openCertificate("encrypted DNS", o.CertFile, o.KeyFile, log)
	}
	if o.Dnstap != "" {
		c.Dnstap = tap.Target(o.Dnstap)
		tapErr = c.Dnstap.Check()
	}
	return c, errors.Join(err, certErr, tapErr, balancerErr, kvErr)
}

func (o DNSOptions) kvZone() (z *kvzone.Zone, err error) {
	switch {
	case o.KVZone != "":
		z, err = kvzone.New(o.KVZone, o.KVZoneNS)
	case len(o.KVZoneNS) > 0:
		err = errors.New("name servers are given, but no suffix: set kv-zone, or drop kv-zone-ns")
	}
	if err != nil {
		return nil, fmt.Errorf("kv-zone: %w", err)
	}
	return z, nil
}

func (o DNSOptions) balancers() (networks.List, error) {
	return parseNetworks("proxy-protocol-from", o.ProxyProtocolFrom)
}

// update sets in p the options that can change while a proxy runs. It leaves those that are at fault as they are.
func (o DNSOptions) update(p *frontend.Protocol) error {
	return errors.Join(o.updateNSID(p), o.updateTransfers(p), o.updateCookies(p), o.updateLimiter(p))
}

func (o DNSOptions) updateNSID(p *frontend.Protocol) error {
	switch {
	case len(o.NSID) > maxNSID:
		return fmt.Errorf("an NSID is at most %d bytes", maxNSID)
	case o.NSID == "":
		p.NSID = nil
	default:
		p.NSID = []byte(o.NSID)
	}
	return nil
}

// updateTransfers changes the keys together with the rules that name them.
func (o DNSOptions) updateTransfers(p *frontend.Protocol) error {
	keys, err := tsig.Load(o.TSIGKeys...)
	if err != nil {
		return err
	}
	rules, err := transfer.ParseRules(o.AllowTransfer, o.Notify, keys)
	if err != nil {
		return err
	}
	p.Keys, p.Transfers = keys, rules
	return nil
}

func (o DNSOptions) updateCookies(p *frontend.Protocol) error {
	switch {
	case o.NoCookies && o.CookieSecretFile != "":
		return errors.New("a cookie secret is given, but cookies are turned off: drop one of the two")
	case o.NoCookies:
		p.Cookies = nil
	case o.CookieSecretFile == "":
		p.Cookies = p.OwnCookies
	default:
		secrets, err := cookie.ReadFile(o.CookieSecretFile)
		if err != nil {
			return err
		}
		p.Cookies = secrets
	}
	return nil
}

func (o DNSOptions) updateLimiter(p *frontend.Protocol) error {
	switch {
	case o.RateLimit < 0 || o.RateLimit > ratelimit.MaxRate || o.RateLimitSlip < 0:
		return fmt.Errorf("a rate limit is from 0 (none) to %d, and its slip cannot be negative", ratelimit.MaxRate)
	case o.RateLimit == 0:
		p.Limiter = nil
	case p.Limiter == nil || !p.Limiter.Enforces(o.RateLimit, o.RateLimitSlip): // or else its counts stay
		p.Limiter = ratelimit.New(o.RateLimit, o.RateLimitSlip)
	}
	return nil
}
