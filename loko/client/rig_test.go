package client_test

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/loko/internal/testing/apitest"
)

// A rig is the real API over states that a test controls, with a proxy in
// front that can be made to lie.
type rig struct {
	*apitest.Backend
	t               *testing.T
	operator, owner keyspace.SigningKey
	id              keyspace.ID // of zone example.com
	url             string
	honest          http.Handler
	liar            atomic.Pointer[http.HandlerFunc]
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t, operator: apitest.Key("operator", 1), owner: apitest.Key("owner", 1)}
	r.Backend, r.id = &apitest.Backend{Directory: r.operator.Keyspace()}, r.owner.Keyspace()
	r.Write(t, r.operator, keyspace.Bind("example.com.", r.id))
	r.Write(t, r.owner, r.record("a.example.com. TXT a"), r.record("www.example.com. TXT genuine"),
		r.record("x.deep.example.com. TXT x"), r.record("alias.example.com. CNAME www.example.com."))
	r.honest = apitest.Handler(r.Backend)
	r.lie(r.honest.ServeHTTP)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) { (*r.liar.Load())(w, req) }))
	t.Cleanup(server.Close)
	r.url = server.URL
	return r
}

func (r *rig) lie(h http.HandlerFunc) { r.liar.Store(&h) }

// rewrite passes the proofs of one keyspace at one level through change.
func (r *rig) rewrite(id keyspace.ID, level keyspace.Level, change func(proof []byte) []byte) {
	r.lie(func(w http.ResponseWriter, req *http.Request) {
		if strings.TrimSuffix(req.RequestURI, httpapi.WithDirectory) != httpapi.ProofPath(id, level) {
			r.honest.ServeHTTP(w, req)
			return
		}
		honest := httptest.NewRecorder()
		r.honest.ServeHTTP(honest, req)
		w.Header().Set(httpapi.DirectoryHeader, honest.Header().Get(httpapi.DirectoryHeader))
		_, _ = w.Write(change(honest.Body.Bytes()))
	})
}

// substitute answers for a keyspace at one level with a proof of other spans.
func (r *rig) substitute(id keyspace.ID, level keyspace.Level, s *keyspace.State, spans ...keyspace.Span) {
	proof, err := s.Prove(spans...)
	r.want(err, nil)
	r.rewrite(id, level, func([]byte) []byte { return proof })
}

func (r *rig) client(o client.Options) *client.Client {
	c, err := client.New(r.url, o)
	r.want(err, nil)
	r.t.Cleanup(c.Close)
	return c
}

func (r *rig) record(text string) keyspace.Edit {
	rr, err := dns.NewRR(text)
	r.want(err, nil)
	entry, err := rrset.Encode([]dns.RR{rr})
	r.want(err, nil)
	return keyspace.Edit{Key: entry.Key, Value: entry.Value}
}

// lookup reads www.example.com, and expects an error or none.
func (r *rig) lookup(c *client.Client, level keyspace.Level, want error) *client.Answer {
	r.t.Helper()
	answer, err := c.Lookup(r.t.Context(), "www.example.com", dns.TypeTXT, level)
	r.want(err, want)
	return answer
}

func (r *rig) want(got, want error) {
	r.t.Helper()
	if !errors.Is(got, want) {
		r.t.Fatalf("got error %v, want %v", got, want)
	}
}

// commit is Write by way of the backend's log.
func (r *rig) commit(edits ...keyspace.Edit) {
	change, _ := apitest.Sign(r.t, r.State(r.id), r.owner, edits...)
	surely(r.Submit(r.t.Context(), httpapi.Token{}, change))
}

func surely[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
