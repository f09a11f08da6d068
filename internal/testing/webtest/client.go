package webtest

import (
	"crypto/tls"
	"io"
	"maps"
	"net/http"
	"strings"
	"testing"
)

// A Client sends requests to one server.
type Client struct {
	T   testing.TB
	URL string
	// Key goes in X-API-Key, unless it is empty.
	Key    string
	Header http.Header
	TLS    *tls.Config
}

// A Reply has been read to its end.
type Reply struct {
	Status int
	Header http.Header
	Body   string

	t       testing.TB
	request string
}

// With returns a client that also sends a header.
func (c Client) With(name, value string) Client {
	header := http.Header{}
	maps.Copy(header, c.Header)
	header.Set(name, value)
	c.Header = header
	return c
}

// Get is [Client.Do] for GET.
func (c Client) Get(path string) Reply {
	c.T.Helper()
	return c.Do(http.MethodGet, path, "")
}

// Do sends a request, and ends the test unless it is answered.
func (c Client) Do(method, path, body string) Reply {
	c.T.Helper()
	request, err := http.NewRequestWithContext(c.T.Context(), method, c.URL+path, strings.NewReader(body))
	if err != nil {
		c.T.Fatal(err)
	}
	maps.Copy(request.Header, c.Header)
	if c.Key != "" {
		request.Header.Set("X-API-Key", c.Key)
	}
	transport := &http.Transport{TLSClientConfig: c.TLS}
	defer transport.CloseIdleConnections()
	response, err := transport.RoundTrip(request)
	if err != nil {
		c.T.Fatal(err)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		c.T.Fatal(err)
	}
	return Reply{response.StatusCode, response.Header, string(text), c.T, method + " " + path + " " + body}
}

// Want fails the test unless the reply has a status, and each of some texts in its body.
func (r Reply) Want(status int, texts ...string) Reply {
	r.t.Helper()
	matches := r.Status == status
	for _, text := range texts {
		matches = matches && strings.Contains(r.Body, text)
	}
	if !matches {
		r.t.Errorf("%.300s\n got %d %.600s\nwant %d %q", r.request, r.Status, r.Body, status, texts)
	}
	return r
}
