package loko

import (
	"errors"
	"fmt"
	"log/slog"

	"github.com/loko-dns/loko/internal/dnsdata/tsig"
	"github.com/loko-dns/loko/loko/internal/dns"
	"github.com/loko-dns/loko/loko/internal/dns/cookie"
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

	// Dnstap is a file, or "unix:" and a socket, to log queries and responses to.
	Dnstap string
}

// load checks the options, and reads the files that they name.
func (o DNSOptions) load(log *slog.Logger) (c dns.Config, err error) {
	var keyErr, cookieErr, limitErr, certErr, tapErr error
	c.Encrypted = map[listen.Transport][]string{listen.TLS: o.TLS, listen.HTTPS: o.HTTPS, listen.QUIC: o.QUIC}
	c.Protocol.Logger = log
	c.Protocol.Keys, keyErr = tsig.Load(o.TSIGKeys...)
	if keyErr == nil {
		c.Protocol.Primary, keyErr = transfer.New(o.AllowTransfer, o.Notify, c.Protocol.Keys, log)
	}
	c.Protocol.Cookies, cookieErr = o.cookies()
	c.Protocol.Limiter, limitErr = o.limiter()
	if len(o.TLS)+len(o.HTTPS)+len(o.QUIC) > 0 || o.CertFile+o.KeyFile != "" {
		c.Certificate, certErr = openCertificate("encrypted DNS", o.CertFile, o.KeyFile, log)
	}
	if o.Dnstap != "" {
		c.Dnstap = tap.Target(o.Dnstap)
		tapErr = c.Dnstap.Check()
	}
	if len(o.NSID) > maxNSID {
		err = fmt.Errorf("an NSID is at most %d bytes", maxNSID)
	} else if o.NSID != "" {
		c.Protocol.NSID = []byte(o.NSID)
	}
	return c, errors.Join(err, keyErr, cookieErr, limitErr, certErr, tapErr)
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
		return nil, fmt.Errorf("a rate limit is from 0 (none) to %d, and its slip cannot be negative",
			ratelimit.MaxRate)
	case o.RateLimit == 0:
		return nil, nil
	}
	return ratelimit.New(o.RateLimit, o.RateLimitSlip), nil
}
