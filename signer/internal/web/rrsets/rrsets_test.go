package rrsets_test

import (
	"bytes"
	"encoding/json"
	"net/http"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/testing/webtest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

const host = "/v1/records/a.lab.example.com/"

func TestPutGetAndDelete(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	c := r.Editor("script", "**.lab.example.com")
	zone, err := r.Root.Client.Zone(t.Context(), "example.com", keyspace.Level{})
	r.Check(err)
	wantMessage := func(message string) {
		t.Helper()
		history, err := r.Root.Client.History(t.Context(), zone.Keyspace, client.HistoryOptions{Last: 1})
		r.Check(err)
		if got := author.Of(history.Revisions[0].Change).Credits; len(got) != 1 || got[0].String() != "editor script" || got[0].Message != message {
			t.Errorf("the change is credited to %+v", got)
		}
	}
	const two = `{"data": ["192.0.2.7", "192.0.2.8"], "ttl": 0, "message": "new host"}`
	c.Do(http.MethodPut, host+"A", two).Want(http.StatusOK, `"changed":true`, `"serial":2`)
	c.Do(http.MethodPut, host+"a", two).Want(http.StatusOK, `"changed":false`, `"serial":2`)
	r.WantServed("a.lab.example.com", dns.TypeA, "0 192.0.2.7", "0 192.0.2.8")
	wantMessage("new host")
	var atEdge bytes.Buffer
	r.Check(json.Compact(&atEdge, []byte(webtest.Client{T: t, URL: r.Edge.APIURL()}.Get(host+"A").Want(http.StatusOK).Body)))
	c.Get(host+"A").Want(http.StatusOK, atEdge.String())

	c.Do(http.MethodPut, host+"A", `{"data": ["192.0.2.9"]}`).Want(http.StatusOK)
	r.WantServed("a.lab.example.com", dns.TypeA, "0 192.0.2.9")
	c.Do(http.MethodPut, host+"TXT", `{"data": ["v=DMARC1; p=none"]}`).Want(http.StatusOK)
	r.WantServed("a.lab.example.com", dns.TypeTXT, `300 "v=DMARC1; p=none"`)
	c.Do(http.MethodPut, host+"MX", `{"data": ["10 mail.example.com"]}`).Want(http.StatusOK, `"warnings":["`)
	c.Do(http.MethodPut, "/v1/records/%5C052.x.lab.example.com/A", two).Want(http.StatusOK, "Route 53")
	r.WantServed("any.x.lab.example.com", dns.TypeA, "0 192.0.2.7", "0 192.0.2.8")

	c.Do(http.MethodDelete, host+"A?message=gone", "").Want(http.StatusOK, `"changed":true`)
	c.Do(http.MethodDelete, host+"A", "").Want(http.StatusOK, `"changed":false`)
	r.WantServed("a.lab.example.com", dns.TypeA)
	wantMessage("gone")
	c.Get(host+"A").Want(http.StatusNotFound, `"code":"not_found"`)
}

func TestRefusals(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	c := r.Editor("script", "**.lab.example.com")
	before := r.Version()
	const good = `{"data": ["192.0.2.7"]}`
	for _, body := range []string{`{}`, `{"data": ["192.0.2"]}`, `{"data": ["192.0.2.7"], "ttl": 2147483648}`, `{"data": ["192.0.2.7"], "message": "\u001b"}`} {
		c.Do(http.MethodPut, host+"A", body).Want(http.StatusUnprocessableEntity, `"code":"invalid"`)
	}
	for _, body := range []string{``, `{"date": ["192.0.2.7"]}`, `{"data": "192.0.2.7"}`, good + good} {
		c.Do(http.MethodPut, host+"A", body).Want(http.StatusBadRequest, `"code":"bad_request"`)
	}
	c.Do(http.MethodPut, host+"ANY", good).Want(http.StatusBadRequest)
	c.Do(http.MethodDelete, host+"A", good).Want(http.StatusBadRequest, "takes no body")
	c.Do(http.MethodDelete, host+"NSEC", "").Want(http.StatusUnprocessableEntity)
	c.Do(http.MethodPut, "/v1/records/www.example.com/A", good).Want(http.StatusForbidden, `"code":"not_granted"`)
	c.Do(http.MethodPut, "/v1/records/www.example.net/A", good).Want(http.StatusNotFound, `"code":"no_zone"`)
	if got := r.Version(); got != before {
		t.Errorf("the version went from %d to %d", before, got)
	}
}

func TestAlias(t *testing.T) {
	t.Parallel()
	c := webtest.New(t).Editor("script", "**.lab.example.com")
	c.Do(http.MethodPut, host+"ALIAS", `{"data": ["a.", "b."]}`).Want(http.StatusUnprocessableEntity, "only one ALIAS")
	c.Do(http.MethodPut, host+"ALIAS", `{"data": ["lb.example.net."]}`).Want(http.StatusOK, `"changed":true`)
	c.Get(host+"ALIAS").Want(http.StatusOK, "ALIAS", "lb.example.net.")
	c.Do(http.MethodPut, host+"A", `{"data": ["192.0.2.7"]}`).Want(http.StatusUnprocessableEntity, "ALIAS beside A")
}
