package proxy

import (
	"bytes"
	"crypto/tls"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/loko-dns/loko/internal/apitls"
	"github.com/loko-dns/loko/internal/certfile"
	"github.com/loko-dns/loko/internal/format/httpapi"
)

// apiCertificate returns nil if the API is to be plain HTTP.
func (c Config) apiCertificate() (*certfile.Pair, error) {
	switch {
	case c.APICertFile == "" && c.APIKeyFile == "":
		return nil, nil
	case c.APICertFile == "" || c.APIKeyFile == "":
		return nil, errors.New("TLS for the API needs both a certificate file and a key file")
	}
	return certfile.Open(c.APICertFile, c.APIKeyFile, c.Logger)
}

// advertisedAPI returns the URL for the member's record. With TLS, its host is
// the first that the certificate covers of those that the operator has given.
func (p *Proxy) advertisedAPI() string {
	addr := p.config.reachable(p.apiSocket.Addr().String())
	if p.apiPair == nil {
		return "http://" + addr
	}
	_, port, _ := net.SplitHostPort(addr)
	leaf := p.apiPair.Leaf()
	for _, candidate := range []string{addr, p.config.API, p.config.Advertise} {
		if host, _, _ := net.SplitHostPort(candidate); leaf.VerifyHostname(host) == nil {
			return "https://" + net.JoinHostPort(host, port)
		}
	}
	p.log.Warn("the API's certificate does not cover the address that is advertised, so audits and rebinding clients will pass this proxy over",
		"address", addr, "names", leaf.DNSNames)
	return "https://" + addr
}

// Covers reports whether the API's certificate is valid for a host name.
func (p *Proxy) Covers(name string) bool {
	return p.apiPair != nil && p.apiPair.Covers(name)
}

// APIClient returns a client that accepts the proxy's own certificate at
// [Proxy.APIURL], or nil if it has none.
func (p *Proxy) APIClient() *http.Client {
	if p.apiPair == nil {
		return nil
	}
	return apitls.Trust{Local: p.localAPI(), Owns: p.apiPair.Presents}.Client()
}

// secure offers HTTP/1.1 alone, since the API's limits count connections.
func secure(l net.Listener, pair *certfile.Pair) net.Listener {
	config := pair.Config()
	config.NextProtos = []string{"http/1.1"}
	return tls.NewListener(tlsOnlyListener{l}, config)
}

type tlsOnlyListener struct{ net.Listener }

func (l tlsOnlyListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &tlsOnlyConn{Conn: conn}, nil
}

// A tlsOnlyConn answers plain HTTP with an error of the API, which clients can
// show, where net/http would send text that they take for a stranger's.
type tlsOnlyConn struct {
	net.Conn
	begun bool
}

func (c *tlsOnlyConn) Read(b []byte) (int, error) {
	const handshakeRecord = 22 // RFC 8446 §5.1
	n, err := c.Conn.Read(b)
	if c.begun || n == 0 {
		return n, err
	}
	if c.begun = true; b[0] == handshakeRecord {
		return n, err
	}
	refusal := &httpapi.Error{Code: "bad_request", Message: "this proxy's API takes only TLS: start its URL with https://"}
	body, _ := json.Marshal(map[string]*httpapi.Error{"error": refusal}) // it is plain text
	response := http.Response{
		StatusCode: http.StatusBadRequest, ProtoMajor: 1, ProtoMinor: 1, Close: true,
		Header: http.Header{"Content-Type": {"application/json"}}, ContentLength: int64(len(body)), Body: io.NopCloser(bytes.NewReader(body)),
	}
	if c.SetDeadline(time.Now().Add(drainTimeout)) == nil && response.Write(c.Conn) == nil {
		_, _ = io.Copy(io.Discard, c.Conn) // closing on unread bytes could take the answer with it
	}
	return 0, refusal
}
