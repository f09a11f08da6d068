// Package transport connects proxies over mutual TLS 1.3.
//
// Trust is by key: each end presents a self-signed certificate for its node's
// Ed25519 key, and the caller decides which keys to accept. A [Conn] carries
// either one request and its reply, or a [Link], an ordered stream of messages
// in both directions.
package transport

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"
)

// handshakeTimeout bounds everything up to the listener's verdict.
const handshakeTimeout = 10 * time.Second

var (
	// ErrRefused means that the peer turned down a connection or a call. The
	// error that wraps it gives the peer's reason.
	ErrRefused = errors.New("refused by the peer")
	// ErrProtocol means that the two ends have no protocol in common. From
	// [Endpoint.Dial] it comes with ErrRefused, since trying again is no use.
	ErrProtocol = errors.New("no common protocol")
	// ErrMalformed means that the peer broke the framing.
	ErrMalformed = errors.New("malformed message")
)

// A Protocol is a versioned ALPN name, such as "loko-tree/1".
type Protocol string

// An Endpoint dials and listens under one node key.
type Endpoint struct {
	certificate func() (tls.Certificate, error)
	onMismatch  func(Mismatch) // may be nil
}

// NewEndpoint returns an endpoint that identifies itself by key. Unless onMismatch
// is nil, it is called for each [Mismatch], whichever end dialed. Anyone who can reach
// a listener can cause one.
func NewEndpoint(key ed25519.PrivateKey, onMismatch func(Mismatch)) *Endpoint {
	return &Endpoint{
		certificate: sync.OnceValues(func() (tls.Certificate, error) { return selfSign(key) }),
		onMismatch:  onMismatch,
	}
}

// selfSign wraps key in a certificate that never needs renewing (RFC 5280,
// section 4.1.2.5), so that a wrong clock cannot split a tree.
func selfSign(key ed25519.PrivateKey) (tls.Certificate, error) {
	if len(key) != ed25519.PrivateKeySize {
		return tls.Certificate{}, fmt.Errorf("the node key has %d bytes, not %d", len(key), ed25519.PrivateKeySize)
	}
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: "LOKO proxy"},
		NotBefore: time.Unix(0, 0),
		NotAfter:  time.Date(9999, time.December, 31, 23, 59, 59, 0, time.UTC),
		KeyUsage:  x509.KeyUsageDigitalSignature,
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("certify the node key: %w", err)
	}
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}, nil
}

// config returns the TLS settings that both ends share.
func (e *Endpoint) config() (*tls.Config, error) {
	certificate, err := e.certificate()
	if err != nil {
		return nil, err
	}
	return &tls.Config{
		Certificates: []tls.Certificate{certificate},
		MinVersion:   tls.VersionTLS13,
		// There is no chain to check. TLS still proves that the peer holds the
		// key in its certificate, and the caller judges that key.
		InsecureSkipVerify:     true,
		ClientAuth:             tls.RequireAnyClientCert,
		SessionTicketsDisabled: true,
	}, nil
}

func peerKey(s tls.ConnectionState) (ed25519.PublicKey, error) {
	if len(s.PeerCertificates) > 0 {
		if key, ok := s.PeerCertificates[0].PublicKey.(ed25519.PublicKey); ok {
			return key, nil
		}
	}
	return nil, errors.New("the peer shows no Ed25519 key, so it is not a LOKO proxy")
}

// DialOptions says whom to accept at the other end, and how far away it seems.
type DialOptions struct {
	// Verify judges the listener's key before ours is shown. It is required.
	Verify func(ed25519.PublicKey) error
	// Delay is added in each direction, for demos and tests.
	Delay time.Duration
	// Fallbacks are spoken with a listener that lacks the protocol asked for.
	Fallbacks []Protocol
}

// Dial connects to addr and returns once the listener has authorized us.
// The context governs the dial alone, not the connection.
func (e *Endpoint) Dial(ctx context.Context, addr string, p Protocol, o DialOptions) (*Conn, error) {
	if o.Verify == nil {
		return nil, errors.New("transport: DialOptions.Verify is required")
	}
	config, err := e.config()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout+4*o.Delay)
	defer cancel()
	raw, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	if o.Delay > 0 {
		raw = delay(raw, o.Delay)
	}
	c := newConn(raw, config, tls.Client)
	config.NextProtos = []string{string(p)}
	for _, fallback := range o.Fallbacks {
		config.NextProtos = append(config.NextProtos, string(fallback))
	}
	config.VerifyConnection = func(s tls.ConnectionState) (err error) {
		if c.peer, err = peerKey(s); err != nil {
			return err
		}
		return o.Verify(c.peer)
	}
	if err := c.within(ctx, func() error { return c.awaitVerdict(config.NextProtos) }); err != nil {
		if errors.Is(err, ErrProtocol) {
			e.mismatched(c, true, err)
			err = fmt.Errorf("%w: %w", ErrRefused, err)
		}
		return nil, fmt.Errorf("connect to %s: %w", addr, err)
	}
	return c, nil
}

// awaitVerdict completes the dialer's handshake. In TLS 1.3 a client finishes
// before the server has seen its key, so the verdict is a message of its own.
func (c *Conn) awaitVerdict(offered []string) error {
	if err := c.tls.Handshake(); err != nil {
		return err
	}
	if _, err := c.readReply(); err != nil {
		return err
	}
	c.protocol = Protocol(c.tls.ConnectionState().NegotiatedProtocol)
	if c.protocol == "" {
		return fmt.Errorf("%w: the peer speaks none of %q", ErrProtocol, offered)
	}
	return nil
}
