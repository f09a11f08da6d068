package proxy

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"

	"github.com/loko-dns/loko/internal/certfile"
	"github.com/loko-dns/loko/internal/dnsdata/tsig"
	"github.com/loko-dns/loko/loko/internal/dns/cookie"
	"github.com/loko-dns/loko/loko/internal/dns/frontend"
	"github.com/loko-dns/loko/loko/internal/dns/listen"
	"github.com/loko-dns/loko/loko/internal/dns/ratelimit"
	"github.com/loko-dns/loko/loko/internal/dns/tap"
	"github.com/loko-dns/loko/loko/internal/dns/transfer"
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
	// AllowTransfer and Notify are rules as in docs/reference/transfers.md.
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

	// Dnstap is a file, or "unix:" and a socket, to log queries and responses to.
	Dnstap string
}

// A dnsSetup is DNSOptions with their files read.
type dnsSetup struct {
	frontend.Protocol
	certificate *certfile.Pair // nil if there is none
}

func (o DNSOptions) load(log *slog.Logger) (s dnsSetup, err error) {
	var keyErr, cookieErr, limitErr, certErr, tapErr error
	s.Logger = log
	if s.Keys, keyErr = tsig.Load(o.TSIGKeys...); keyErr == nil {
		s.Primary, keyErr = transfer.New(o.AllowTransfer, o.Notify, s.Keys, log)
	}
	s.Cookies, cookieErr = o.cookies()
	s.Limiter, limitErr = o.limiter()
	s.certificate, certErr = o.certificate(log)
	if o.Dnstap != "" {
		tapErr = tap.Target(o.Dnstap).Check()
	}
	if len(o.NSID) > maxNSID {
		err = fmt.Errorf("an NSID is at most %d bytes", maxNSID)
	} else if o.NSID != "" {
		s.NSID = []byte(o.NSID)
	}
	return s, errors.Join(err, keyErr, cookieErr, limitErr, certErr, tapErr)
}

func (o DNSOptions) cookies() (cookie.Secrets, error) {
	switch {
	case o.NoCookies && o.CookieSecretFile != "":
		return nil, errors.New("a cookie secret is given, but cookies are turned off: drop one of the two")
	case o.NoCookies:
		return nil, nil
	case o.CookieSecretFile == "":
		return cookie.Random(), nil
	}
	return cookie.ReadFile(o.CookieSecretFile)
}

func (o DNSOptions) limiter() (*ratelimit.Limiter, error) {
	switch {
	case o.RateLimit < 0 || o.RateLimit > ratelimit.MaxRate || o.RateLimitSlip < 0:
		return nil, fmt.Errorf("a rate limit is from 0 (none) to %d, and its slip cannot be negative", ratelimit.MaxRate)
	case o.RateLimit == 0:
		return nil, nil
	}
	return ratelimit.New(o.RateLimit, o.RateLimitSlip), nil
}

func (o DNSOptions) certificate(log *slog.Logger) (*certfile.Pair, error) {
	switch {
	case len(o.TLS)+len(o.HTTPS)+len(o.QUIC) == 0 && o.CertFile+o.KeyFile == "":
		return nil, nil
	case o.CertFile == "" || o.KeyFile == "":
		return nil, errors.New("encrypted DNS needs both a certificate file and a key file")
	}
	return certfile.Open(o.CertFile, o.KeyFile, log)
}

// listenDNS opens the DNS sockets, and only then sends NOTIFY.
func (p *Proxy) listenDNS() (err error) {
	o, setup := p.config.DNSOptions, &p.dns.setup
	c := listen.Config{
		Addrs: p.config.DNS, Workers: p.config.Workers, NewResponder: p.frontend.NewResponder, Logger: p.log,
		Encrypted: map[listen.Transport][]string{listen.TLS: o.TLS, listen.HTTPS: o.HTTPS, listen.QUIC: o.QUIC},
	}
	if setup.certificate != nil {
		c.TLS = setup.certificate.Config()
	}
	if o.Dnstap != "" {
		if p.tap, err = tap.Open(tap.Target(o.Dnstap), cmp.Or(p.config.Name, hostname()), p.log); err != nil {
			return err
		}
		c.Tap = p.tap.Query
	}
	p.dnsServer, err = listen.Start(c)
	switch bind, ok := errors.AsType[*listen.BindError](err); {
	case ok && bind.Transport == "":
		return &ListenError{"dns", bind.Addr, bind.Err}
	case ok:
		return &ListenError{"dns-" + string(bind.Transport), bind.Addr, bind.Err}
	case err != nil:
		return err
	}
	for t := range c.Encrypted {
		if addrs := p.dnsServer.EncryptedAddrs(t); addrs != nil {
			p.log.Info("serving encrypted DNS", string(t), addrs)
		}
	}
	p.tasks.Go(func() { setup.Primary.Run(p.life) })
	return nil
}

// EncryptedDNSAddrs returns the addresses of each kind of encrypted DNS.
func (p *Proxy) EncryptedDNSAddrs() (tls, https, quic []netip.AddrPort) {
	addrs := p.dnsServer.EncryptedAddrs
	return addrs(listen.TLS), addrs(listen.HTTPS), addrs(listen.QUIC)
}

func (p *Proxy) configureDNS() (err error) {
	if p.dns.setup, err = p.config.DNSOptions.load(p.log); err == nil {
		p.dns.setup.Name, p.dns.setup.Region = p.config.Name, p.config.Region
		p.frontend.Configure(p.dns.setup.Protocol)
	}
	return err
}
