package api_test

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/testing/apitest"
	"github.com/loko-dns/loko/overlay"
)

var (
	owner = apitest.Key("owner", 1)
	id    = owner.Keyspace()
)

func put(name, data string) keyspace.Edit { return keyspace.Plain{Data: []byte(data)}.Edit(name) }

func newBackend(t *testing.T) *apitest.Backend {
	operator := apitest.Key("operator", 1)
	b := &apitest.Backend{Directory: operator.Keyspace()}
	b.Write(t, operator, keyspace.Bind("example.com.", id))
	rr, _ := dns.NewRR("www.example.com. 60 A 192.0.2.1")
	www, err := rrset.Encode([]dns.RR{rr})
	if err != nil {
		t.Fatal(err)
	}
	b.Write(t, owner, keyspace.Edit{Key: www.Key, Value: www.Value}, put("a/b", "<hello>"), put("raw", "\xff"),
		keyspace.Plain{Link: &keyspace.Link{Keyspace: id, Path: "a"}}.Edit("link"))
	return b
}

func serve(t *testing.T, b apitest.Proxy) *httptest.Server {
	server := httptest.NewServer(apitest.Handler(b))
	t.Cleanup(server.Close)
	return server
}

// ask sends "METHOD PATH" with "Name: value" headers.
func ask(t *testing.T, server *httptest.Server, line string, body []byte, headers ...string) answer {
	t.Helper()
	method, path, _ := strings.Cut(line, " ")
	req, err := http.NewRequest(method, server.URL+path, bytes.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		if req.Header.Set(name, value); name == "Host" {
			req.Host = value
		}
	}
	resp, err := server.Client().Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	if err != nil {
		t.Fatal(err)
	}
	return answer{resp.StatusCode, resp.Header.Get(httpapi.TokenHeader), string(text)}
}

type answer struct {
	status      int
	token, body string
}

func (a answer) expect(t *testing.T, what string, status int, text string) {
	t.Helper()
	if a.status != status || !strings.Contains(a.body, text) {
		t.Errorf("%s: got %d %s, want %d with %q", what, a.status, a.body, status, text)
	}
}

func TestRoutes(t *testing.T) {
	b := newBackend(t)
	server := serve(t, b)
	space := "/v1/keyspaces/" + id.String()
	for _, c := range []struct {
		line, body string
		status     int
		want       string
	}{
		{"GET /readyz", "", 200, "true"},
		{"GET /v1/tree", "", 200, b.Directory.String()},
		{"GET /v1/status?locate=true", "", 200, b.Directory.String()},
		{"GET /v1/status?locate=maybe", "", 400, "bad_request"},
		{"GET /v1/records/WWW.example.com/a?level=bounded=30s", "", 200, "192.0.2.1"},
		{"GET /v1/records/www.example.com/AAAA", "", 404, "no AAAA records"},
		{"GET /v1/records/example.org/A", "", 404, "no zone"},
		{"GET /v1/records/example.com/BOGUS", "", 400, "not a record type"},
		{"GET /v1/records/a..b/A", "", 400, "bad_request"},
		{"GET " + space + "/entries/a/b", "", 200, `"text": "\u003chello\u003e"`},
		{"GET " + space + "/entries/raw", "", 200, `"base64": "/w=="`},
		{"GET " + space + "/entries/link", "", 200, `"path": "a"`},
		{"GET " + space + "/entries/a", "", 404, "not_found"},
		{"GET " + space + "/entries/a?level=soon", "", 400, "bad_request"},
		{"POST /v1/keyspaces/nonsense/proof", "", 400, "bad_request"},
		{"POST " + space + "/proof", "\xff\xff\xff\xff\x0f", 400, "cut short"},
		{"POST " + space + "/proof", "\x02a", 400, "cut short"},
		{"POST " + space + "/proof", strings.Repeat("\x00\x00", httpapi.MaxSpans+1), 413, "too_large"},
		{"POST " + space + "/proof", strings.Repeat("x", httpapi.MaxSpanBytes+1), 413, "too_large"},
		{"POST /v1/changes", "", 400, "malformed"},
		{"POST /v1/changes", `{"name": "www"}`, 400, "not JSON. JSON is for reading"},
		{"POST /v1/transactions", "\n[]", 400, "not JSON"},
		{"POST /v1/edits", "{}", 400, "not JSON"},
		{"POST /v1/changes", "\x02 a later format", 400, "upgrade loko"},
		{"GET /v1/changes", "", 405, "method_not_allowed"},
		{"GET /v2/status", "", 404, "not_found"},
	} {
		ask(t, server, c.line, []byte(c.body)).expect(t, c.line, c.status, c.want)
	}
	unjoined := serve(t, new(apitest.Backend))
	for _, line := range []string{"GET /readyz", "GET /v1/tree"} {
		ask(t, unjoined, line, nil).expect(t, line, 503, "not_ready")
	}
}

func TestProofAndToken(t *testing.T) {
	server := serve(t, newBackend(t))
	line := "POST " + httpapi.ProofPath(id, keyspace.Level{})
	spans := []keyspace.Span{keyspace.Key(keyspace.PlainKey("a/b")), {From: keyspace.PlainKey("r")}, {From: []byte("z"), To: []byte("a")}}
	a := ask(t, server, line, httpapi.AppendSpans(nil, spans), httpapi.TokenHeader+": later=field~s=2.f")
	state, err := keyspace.CheckState(id, []byte(a.body))
	if err != nil {
		t.Fatal(err)
	}
	for _, span := range spans {
		if _, err := state.Tree().Scan(span); err != nil {
			t.Errorf("span %q: %v", span, err)
		}
	}
	if !strings.HasPrefix(a.token, "s=2.10~m=") {
		t.Errorf("token %q does not follow the one sent", a.token)
	}
	ask(t, server, line, nil, httpapi.TokenHeader+": s=2").expect(t, "a damaged token", 400, "bad_request")
}

func TestChanges(t *testing.T) {
	b := newBackend(t)
	server := serve(t, b)
	change, _ := apitest.Sign(t, b.State(id), owner, put("k", "mine"))
	rival, _ := apitest.Sign(t, b.State(id), owner, put("k", "theirs"))
	for _, c := range []struct {
		name   string
		body   []byte
		status int
		want   string
	}{
		{"altered", bytes.Replace(change.Bytes(), []byte("mine"), []byte("evil"), 1), 403, "forged"},
		{"cut short", change.Bytes()[:change.Size()-1], 400, "malformed"},
		{"with a tail", slices.Concat(change.Bytes(), []byte{0}), 400, "malformed"},
		{"intact", change.Bytes(), 200, `"version": 2`},
		{"replayed", change.Bytes(), 409, "already_applied"},
		{"overtaken", rival.Bytes(), 409, `"conflict"`},
	} {
		ask(t, server, "POST /v1/changes", c.body).expect(t, c.name, c.status, c.want)
	}
}

// The edits are never sent, so an answer shows that they were not waited for.
func TestRefusalBeforeTheBody(t *testing.T) {
	b := newBackend(t)
	server := serve(t, b)
	opening := func(key keyspace.SigningKey) ([]byte, int) {
		change, _ := apitest.Sign(t, b.State(key.Keyspace()), key, put("k", strings.Repeat("v", 10000)))
		return bytes.Clone(change.Bytes()[:1000]), change.Size()
	}
	stranger, size := opening(apitest.Key("stranger", 1))
	forged, _ := opening(owner)
	head, _ := b.State(id).Head().MarshalBinary()
	forged[len(head)-1] ^= 1
	for _, c := range []struct {
		opening []byte
		size    int
		want    error
	}{
		{stranger, size, keyspace.ErrNotAdmitted},
		{forged, size, keyspace.ErrForged},
		{nil, keyspace.MaxChangeSize + 1, keyspace.ErrTooLarge},
	} {
		conn, err := net.Dial("tcp", server.Listener.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		_ = conn.SetDeadline(time.Now().Add(10 * time.Second))
		fmt.Fprintf(conn, "POST /v1/changes HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s", c.size, c.opening)
		resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
		if err != nil {
			t.Fatalf("%v: %v", c.want, err)
		}
		if err := httpapi.ReadError(resp); !errors.Is(err, c.want) {
			t.Errorf("got %v, want %v", err, c.want)
		}
		resp.Body.Close()
		conn.Close()
	}
}

type timingOut struct{ *apitest.Backend }

func (timingOut) Submit(context.Context, httpapi.Token, ...*keyspace.Change) (overlay.Stamp, error) {
	return overlay.Stamp{}, context.DeadlineExceeded
}

func TestWriteTimeout(t *testing.T) {
	b := newBackend(t)
	change, _ := apitest.Sign(t, b.State(id), owner, put("k", "v"))
	a := ask(t, serve(t, timingOut{b}), "POST /v1/changes", change.Bytes())
	a.expect(t, "code", 504, "outcome_unknown")
	a.expect(t, "message", 504, "outcome unknown")
}

func TestOtherSites(t *testing.T) {
	server := serve(t, newBackend(t))
	for _, c := range []struct {
		headers []string
		status  int
	}{
		{[]string{"Origin: https://other.example"}, 403},
		{[]string{"Origin: null"}, 403},
		{[]string{"Sec-Fetch-Site: cross-site"}, 403},
		{[]string{"Sec-Fetch-Site: same-site"}, 403},
		{[]string{"Host: rebound.example:8053", "Origin: http://rebound.example:8053"}, 403},
		{[]string{"Host: rebound.example"}, 403},
		{[]string{"Host: proxy.example", httpapi.ClientHeader + ": 1"}, 200},
		{[]string{"Host: localhost:8053"}, 200},
		{[]string{"Host: [::1]:8053"}, 200},
		{[]string{"Origin: " + server.URL, "Sec-Fetch-Site: same-origin"}, 200},
	} {
		ask(t, server, "GET /v1/status", nil, c.headers...).expect(t, fmt.Sprint(c.headers), c.status, "")
	}
	ask(t, server, "GET /readyz", nil, "Host: proxy.example").expect(t, "a probe", 200, "")
}
