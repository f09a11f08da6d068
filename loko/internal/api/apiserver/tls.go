package apiserver

import (
	"bytes"
	"crypto/tls"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/loko-dns/loko/internal/certfile"
	"github.com/loko-dns/loko/internal/format/httpapi"
)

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

func (c *tlsOnlyConn) NetConn() net.Conn { return c.Conn }

func (c *tlsOnlyConn) Read(b []byte) (int, error) {
	const handshakeRecord = 22 // RFC 8446 §5.1
	n, err := c.Conn.Read(b)
	if c.begun || n == 0 {
		return n, err
	}
	c.begun = true
	if b[0] == handshakeRecord {
		return n, err
	}
	refusal := &httpapi.Error{
		Code: "bad_request", Message: "this proxy's API takes only TLS: start its URL with https://",
	}
	body, _ := json.Marshal(map[string]*httpapi.Error{"error": refusal}) // it is plain text
	response := http.Response{
		StatusCode: http.StatusBadRequest, ProtoMajor: 1, ProtoMinor: 1, Close: true,
		Header:        http.Header{"Content-Type": {"application/json"}},
		ContentLength: int64(len(body)), Body: io.NopCloser(bytes.NewReader(body)),
	}
	if c.SetDeadline(time.Now().Add(drainTimeout)) == nil && response.Write(c.Conn) == nil {
		_, _ = io.Copy(io.Discard, c.Conn) // closing on unread bytes could take the answer with it
	}
	return 0, refusal
}
