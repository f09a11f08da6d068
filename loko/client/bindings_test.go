package client_test

import (
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/loko/internal/testing/apitest"
)

type requestCounter struct{ atomic.Int64 }

func (n *requestCounter) RoundTrip(r *http.Request) (*http.Response, error) {
	n.Add(1)
	return http.DefaultTransport.RoundTrip(r)
}

func (n *requestCounter) options() client.Options {
	return client.Options{HTTPClient: &http.Client{Transport: n}}
}

func (n *requestCounter) want(t *testing.T, want int64) {
	t.Helper()
	if got := n.Swap(0); got != want {
		t.Errorf("made %d requests, want %d", got, want)
	}
}

func wantLookup(t *testing.T, c *client.Client, name, want string) {
	t.Helper()
	a, err := c.Lookup(t.Context(), name, dns.TypeTXT, keyspace.Level{})
	check(t, err)
	if len(a.Records) != 1 || dns.Field(a.Records[0], 1) != want {
		t.Fatalf("%s: got %v, want %q", name, a.Records, want)
	}
}

func TestLookupIsOneRequestWhileTheDirectoryStands(t *testing.T) {
	r, requests := newRig(t), new(requestCounter)
	c := r.client(requests.options())
	wantLookup(t, c, "www.example.com", "genuine")
	requests.Store(0)
	r.Write(t, r.owner, r.record("www.example.com. TXT newer"))
	wantLookup(t, c, "WWW.example.com", "newer")
	wantLookup(t, c, "x.deep.example.com", "x")
	requests.want(t, 2)

	r.Write(t, r.operator, keyspace.Bind("example.org.", r.id))
	wantLookup(t, c, "www.example.com", "newer")
	requests.want(t, 3)
	wantLookup(t, c, "www.example.com", "newer")
	requests.want(t, 1)
}

func TestLookupFollowsTheDirectory(t *testing.T) {
	for name, alter := range map[string]func(http.Header){
		"with the header": func(http.Header) {},
		"without it":      func(h http.Header) { h.Del(httpapi.DirectoryHeader) },
	} {
		t.Run(name, func(t *testing.T) {
			r, other := newRig(t), apitest.Key("other", 1)
			r.lie(func(w http.ResponseWriter, req *http.Request) {
				honest := httptest.NewRecorder()
				r.honest.ServeHTTP(honest, req)
				maps.Copy(w.Header(), honest.Header())
				alter(w.Header())
				w.WriteHeader(honest.Code)
				_, _ = w.Write(honest.Body.Bytes())
			})
			r.Write(t, other, r.record("www.example.com. TXT rebound"), r.record("x.deep.example.com. TXT below"))
			c := r.client(client.Options{})
			after := func(edit keyspace.Edit, name, want string) {
				t.Helper()
				r.Write(t, r.operator, edit)
				wantLookup(t, c, name, want)
				wantLookup(t, c, name, want)
			}
			wantLookup(t, c, "x.deep.example.com", "x")
			after(keyspace.Bind("deep.example.com.", other.Keyspace()), "x.deep.example.com", "below")
			wantLookup(t, c, "www.example.com", "genuine")
			after(keyspace.Unbind("deep.example.com."), "x.deep.example.com", "x")
			after(keyspace.Bind("example.com.", other.Keyspace()), "www.example.com", "rebound")
			r.Write(t, r.operator, keyspace.Unbind("example.com."))
			r.lookup(c, keyspace.Level{}, client.ErrNoZone)
		})
	}
}

func TestLookupLeavesAKeyspaceThatIsUnavailable(t *testing.T) {
	r, other, requests := newRig(t), apitest.Key("other", 1), new(requestCounter)
	c := r.client(requests.options())
	wantLookup(t, c, "www.example.com", "genuine")
	r.lie(func(w http.ResponseWriter, req *http.Request) {
		if strings.Contains(req.URL.Path, r.id.String()) {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		r.honest.ServeHTTP(w, req)
	})
	requests.Store(0)
	if _, err := c.Lookup(t.Context(), "www.example.com", dns.TypeTXT, keyspace.Level{}); err == nil {
		t.Error("an unavailable zone was read")
	}
	requests.want(t, 2) // the zone is not waited for twice

	r.Write(t, other, r.record("www.example.com. TXT rebound"))
	r.Write(t, r.operator, keyspace.Bind("example.com.", other.Keyspace()))
	wantLookup(t, c, "www.example.com", "rebound")
}

func TestLookupInOneRequestIsHeldToThePins(t *testing.T) {
	r := newRig(t)
	c, old := r.client(client.Options{}), r.State(r.id)
	r.Write(t, r.owner, r.record("www.example.com. TXT newer"))
	wantLookup(t, c, "www.example.com", "newer")
	r.Store(old)
	r.lookup(c, keyspace.Level{}, client.ErrRollback)
}
