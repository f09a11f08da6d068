package follow

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/loko-dns/loko/internal/certfile"
	"github.com/loko-dns/loko/internal/format/httpapi"
)

const (
	tlsScheme = "tls://"
	alpn      = "dot"
)

// A primary is where a zone comes from.
type primary struct {
	host, port string
	// name is what its certificate must cover, and empty without TLS.
	name   string
	caFile string
}

// parsePrimary reads HOST[:PORT], or tls://HOST[:PORT][#NAME].
func parsePrimary(s Source) (primary, error) {
	p := primary{caFile: s.CAFile}
	address, secure := strings.CutPrefix(s.Primary, tlsScheme)
	defaultPort := "53"
	if secure {
		address, p.name, _ = strings.Cut(address, "#")
		defaultPort = "853"
	}
	var err error
	if p.host, p.port, err = net.SplitHostPort(address); err != nil {
		p.host = strings.Trim(address, "[]")
		p.port = defaultPort
	}
	if secure {
		p.name = cmp.Or(p.name, p.host)
	}
	port, err := strconv.ParseUint(p.port, 10, 16)
	switch {
	case err != nil || port == 0 || !validHost(p.host) || secure && !validHost(p.name):
		return p, fmt.Errorf("primary %q: write it like 192.0.2.1, [2001:db8::1]:5353, ns1.example.com "+
			"or tls://192.0.2.1#ns1.example.com", s.Primary)
	case !secure && p.caFile != "":
		return p, errors.New("a CA file is given, but the primary is not asked over TLS: start it with tls://")
	}
	_, err = p.tlsConfig()
	return p, err
}

func validHost(host string) bool {
	_, notIP := netip.ParseAddr(host)
	return notIP == nil || host != "" && !strings.ContainsAny(host, ":@/# ")
}

func (p primary) String() string { return net.JoinHostPort(p.host, p.port) }

// tlsConfig follows RFC 9103 §7: TLS 1.3, ALPN, and a server that proves its name.
// It reads the CA file each time, so that a new one needs no reload.
func (p primary) tlsConfig() (config *tls.Config, err error) {
	config = &tls.Config{ServerName: p.name, MinVersion: tls.VersionTLS13, NextProtos: []string{alpn}}
	if p.caFile != "" {
		config.RootCAs, err = certfile.Roots(p.caFile)
	}
	return config, err
}

func (p primary) dial(ctx context.Context) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, maxSilence)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", p.String())
	if err != nil {
		return nil, fault{httpapi.PrimaryUnreachable, err}
	}
	if p.name == "" {
		return conn, nil
	}
	secured, err := p.secure(ctx, conn)
	if err != nil {
		conn.Close()
		return nil, fmt.Errorf("TLS: %w", err)
	}
	return secured, nil
}

func (p primary) secure(ctx context.Context, conn net.Conn) (net.Conn, error) {
	config, err := p.tlsConfig()
	if err != nil {
		return nil, err
	}
	secured := tls.Client(conn, config)
	switch err := secured.HandshakeContext(ctx); {
	case errors.As(err, new(*tls.CertificateVerificationError)):
		return nil, fmt.Errorf("%w: give its CA's file, and after # the name in its certificate", err)
	case err != nil:
		return nil, fmt.Errorf("%w: check that it offers TLS 1.3 on that port", err)
	case secured.ConnectionState().NegotiatedProtocol != alpn:
		return nil, errors.New(`it does not select the ALPN "dot", which transfers need (RFC 9103 §7.1)`)
	}
	return secured, nil
}
