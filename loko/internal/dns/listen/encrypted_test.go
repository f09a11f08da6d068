package listen

import (
	"crypto/tls"
	"encoding/base64"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
	"github.com/quic-go/quic-go"

	"github.com/loko-dns/loko/internal/certfile"
	"github.com/loko-dns/loko/internal/testing/certtest"
)

// A repeater parks each query and answers it with a record, in as many messages
// as the transport allows up to three.
type repeater struct{}

func (repeater) Begin() {}

func (repeater) Respond(q *Query, _ []byte) []byte {
	var m dns.Msg
	if m.Unpack(q.Packet) != nil || q.Transport == "" || !q.From.Addr().IsLoopback() {
		return nil
	}
	for _, ttl := range []uint32{60, 7} {
		m.Answer = append(m.Answer, &dns.NS{Hdr: dns.RR_Header{Name: ".", Rrtype: dns.TypeNS, Ttl: ttl}, Ns: "."})
	}
	reply, _ := m.Pack()
	p := q.Park()
	go func() {
		if p.Series {
			_, _ = p.Send(reply), p.Send(reply) // the client counts them
		}
		p.Reply(reply)
	}()
	return nil
}

func startEncrypted(t *testing.T, transport Transport) (s *Server, addr string, trust *tls.Config) {
	files := certtest.Write(t, t.TempDir(), time.Hour)
	pair, err := certfile.Open(files.Cert, files.Key, nil)
	if err == nil {
		s, err = bindAndServe(Config{
			Encrypted: map[Transport][]string{transport: {"127.0.0.1:0"}}, TLS: pair.Config(),
		}, func() Responder { return repeater{} })
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := s.Close(); err != nil {
			t.Error(err)
		}
	})
	return s, s.EncryptedAddrs(transport)[0].String(), files.Client
}

func rootQuery(edit func(*dns.Msg)) string {
	m := &dns.Msg{Question: []dns.Question{{Name: ".", Qtype: dns.TypeNS}}}
	edit(m)
	packet, _ := m.Pack()
	return string(packet)
}

var plainQuery = rootQuery(func(*dns.Msg) {})

func TestTLS(t *testing.T) {
	s, addr, trust := startEncrypted(t, TLS)
	trust.NextProtos = []string{"dot"}
	conn, err := tls.Dial("tcp", addr, trust)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	c := client{conn, t, true}
	c.write(frame(plainQuery) + frame(plainQuery))
	for range 6 {
		if m := new(dns.Msg); m.Unpack([]byte(c.receive())) != nil || len(m.Answer) != 2 {
			t.Fatalf("got %v", m)
		}
	}
	s.Close()
	c.expectEOF()
}

func TestHTTPS(t *testing.T) {
	_, addr, trust := startEncrypted(t, HTTPS)
	get := func(query string) string {
		return httpsPath + "?dns=" + base64.RawURLEncoding.EncodeToString([]byte(query))
	}
	for _, version := range []int{1, 2} {
		transport := &http.Transport{TLSClientConfig: trust.Clone(), ForceAttemptHTTP2: version == 2}
		defer transport.CloseIdleConnections()
		for _, c := range []struct {
			method, path, mediaType, body string
			status                        int
			cache                         string
		}{
			{"GET", get(plainQuery), "", "", 200, "max-age=7"},
			{"POST", httpsPath, mediaType, plainQuery, 200, "max-age=7"},
			{"GET", get(rootQuery(func(m *dns.Msg) { m.Rcode = dns.RcodeServerFailure })), "", "", 200, "no-store"},
			{"GET", httpsPath, "", "", 400, ""},
			{"GET", httpsPath + "?dns=*", "", "", 400, ""},
			{"GET", "/", "", "", 404, ""},
			{"PUT", httpsPath, mediaType, plainQuery, 405, ""},
			{"POST", httpsPath, mediaType, strings.Repeat("x", maxRequest+1), 413, ""},
			{"POST", httpsPath, "text/plain", plainQuery, 415, ""},
		} {
			request, _ := http.NewRequest(c.method, "https://"+addr+c.path, strings.NewReader(c.body))
			request.Header.Set("Content-Type", c.mediaType)
			r, err := transport.RoundTrip(request)
			if err != nil {
				t.Fatal(err)
			}
			body, _ := io.ReadAll(r.Body)
			r.Body.Close()
			if r.ProtoMajor != version || r.StatusCode != c.status || r.Header.Get("Cache-Control") != c.cache ||
				c.status == http.StatusOK && (r.Header.Get("Content-Type") != mediaType || new(dns.Msg).Unpack(body) != nil) {
				t.Errorf("%s %s: %s %s %v", c.method, c.path, r.Proto, r.Status, r.Header)
			}
		}
	}
}

func TestQUIC(t *testing.T) {
	s, addr, trust := startEncrypted(t, QUIC)
	trust.NextProtos = []string{"doq"}
	connect := func() *quic.Conn {
		conn, err := quic.DialAddr(t.Context(), addr, trust, nil)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = conn.CloseWithError(doqNoError, "") })
		return conn
	}
	ask := func(conn *quic.Conn, raw string) ([]byte, error) {
		stream, err := conn.OpenStreamSync(t.Context())
		if err != nil {
			return nil, err
		}
		_, _ = stream.Write([]byte(raw)) // the read reports a failure
		stream.Close()
		return io.ReadAll(stream)
	}
	for what, raw := range map[string]string{
		"an ID":       frame(rootQuery(func(m *dns.Msg) { m.Id = 1 })),
		"two queries": frame(plainQuery) + frame(plainQuery),
		"half of one": frame(plainQuery)[:9],
		"a keepalive": frame(rootQuery(func(m *dns.Msg) { m.SetEdns0(512, false).IsEdns0().Option = []dns.EDNS0{new(dns.EDNS0_TCP_KEEPALIVE)} })),
	} {
		_, err := ask(connect(), raw)
		if closed, ok := errors.AsType[*quic.ApplicationError](err); !ok || closed.ErrorCode != doqProtocolError {
			t.Errorf("%s gave %v", what, err)
		}
	}
	conn := connect()
	for range 2 * maxRequests {
		if reply, err := ask(conn, frame(plainQuery)); err != nil || len(reply) == 0 || len(reply) != 3*(lengthSize+int(reply[1])) {
			t.Fatalf("got %x, %v", reply, err)
		}
	}
	s.Close()
	<-conn.Context().Done()
}

func TestEncryptedConnectionsAreBounded(t *testing.T) {
	s, _, _ := startEncrypted(t, HTTPS)
	first := dial(t, "tcp", s.EncryptedAddrs(HTTPS)[0])
	for range maxStreams {
		dial(t, "tcp", s.EncryptedAddrs(HTTPS)[0])
	}
	_ = first.SetReadDeadline(time.Now().Add(idleTimeout / 2))
	if _, err := first.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the quietest connection gave %v", err)
	}
}
