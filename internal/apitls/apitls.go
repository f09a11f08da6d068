// Package apitls makes HTTP clients for proxies, also for those whose certificates
// the system would not accept: a private CA's, and a local proxy's own.
package apitls

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/http"
	"time"
)

const (
	dialTimeout        = 10 * time.Second
	idleTimeout        = 30 * time.Second
	maxIdleConnections = 256
)

// Trust says which certificates to accept.
type Trust struct {
	// Roots replace the system's, unless they are nil.
	Roots *x509.CertPool
	// Local is the HOST:PORT of a proxy on this machine. There, a certificate that
	// Owns knows is accepted whatever its names, dates and issuer: one for a
	// public name cannot be expected to cover 127.0.0.1.
	Local string
	Owns  func(*x509.Certificate) bool
}

// Client returns a client that follows no redirect.
func (t Trust) Client() *http.Client {
	transport := newTransport()
	transport.TLSClientConfig, transport.DialTLSContext = &tls.Config{RootCAs: t.Roots}, t.dial
	return &http.Client{Transport: transport, CheckRedirect: RefuseRedirect}
}

// SystemClient is [Trust.Client] for the certificates that the system accepts.
func SystemClient() *http.Client {
	return &http.Client{Transport: newTransport(), CheckRedirect: RefuseRedirect}
}

// RefuseRedirect keeps a proxy from sending its clients to other addresses.
func RefuseRedirect(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }

func newTransport() *http.Transport {
	return &http.Transport{
		Proxy:               http.ProxyFromEnvironment,
		DialContext:         dialer.DialContext,
		MaxIdleConnsPerHost: maxIdleConnections,
		IdleConnTimeout:     idleTimeout,
		DisableCompression:  true,
	}
}

var dialer = &net.Dialer{Timeout: dialTimeout}

func (t Trust) dial(ctx context.Context, network, addr string) (net.Conn, error) {
	config := &tls.Config{RootCAs: t.Roots}
	if addr == t.Local {
		config.InsecureSkipVerify, config.VerifyConnection = true, t.verifyLocal
	}
	return (&tls.Dialer{NetDialer: dialer, Config: config}).DialContext(ctx, network, addr)
}

// verifyLocal holds any certificate but the proxy's own to the usual checks.
func (t Trust) verifyLocal(s tls.ConnectionState) error {
	leaf := s.PeerCertificates[0]
	if t.Owns(leaf) {
		return nil
	}
	host, _, err := net.SplitHostPort(t.Local)
	options := x509.VerifyOptions{DNSName: host, Roots: t.Roots, Intermediates: x509.NewCertPool()}
	for _, cert := range s.PeerCertificates[1:] {
		options.Intermediates.AddCert(cert)
	}
	if _, invalid := leaf.Verify(options); invalid != nil || err != nil {
		return &tls.CertificateVerificationError{UnverifiedCertificates: s.PeerCertificates, Err: cmp.Or(invalid, err)}
	}
	return nil
}
