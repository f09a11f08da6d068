package lokodns_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/libdns/libdns"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/lokodns"
	"github.com/loko-dns/loko/signer"
)

func TestListsTheZonesOfItsKeys(t *testing.T) {
	r := newRig(t)
	r.tree.Apply(".", apex)
	owner := &lokodns.Provider{Server: r.Server, Keys: r.tree.Home}
	for p, want := range map[*lokodns.Provider][]libdns.Zone{r.Provider: {{Name: zone}}, owner: {{Name: "."}, {Name: zone}}} {
		if got, err := p.ListZones(t.Context()); err != nil || !slices.Equal(got, want) {
			t.Errorf("got %v and %v, want %v", got, err, want)
		}
	}
	r.returns("a.b 1 TXT x")(owner.AppendRecords(t.Context(), ".", list(rr("a.b", 1, "TXT", "x"))))
}

func TestErrorsNameTheirCause(t *testing.T) {
	r := newRig(t)
	r.tree.Apply("example.org", apex)
	retired := r.Provider
	r.Provider = r.newProvider()
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	for _, c := range []struct {
		ctx  context.Context
		p    *lokodns.Provider
		zone string
		want error
	}{
		{t.Context(), &lokodns.Provider{Server: r.Server}, zone, signer.ErrNoKey},
		{t.Context(), &lokodns.Provider{Server: r.Server, Keys: t.TempDir()}, zone, signer.ErrNoKey},
		{t.Context(), &lokodns.Provider{Server: r.Server, Keys: r.Keys, Tree: keyspace.ID{1}.String()}, zone, loko.ErrUntrusted},
		{t.Context(), retired, zone, keyspace.ErrRetired},
		{t.Context(), r.Provider, "example.org.", signer.ErrNotOwner},
		{t.Context(), r.Provider, "example.net.", loko.ErrNoZone},
		{cancelled, r.Provider, zone, context.Canceled},
	} {
		if _, err := c.p.AppendRecords(c.ctx, c.zone, list(rr("a", 1, "TXT", "x"))); !errors.Is(err, c.want) {
			t.Errorf("got %v, want %v", err, c.want)
		}
	}
}

func TestTriesAgainWhileTheProxyStarts(t *testing.T) {
	r := newRig(t)
	target, err := url.Parse(r.Server)
	check(t, err)
	var refusals atomic.Int32
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		if refusals.Add(-1) >= 0 {
			http.Error(w, `{"error": {"code": "not_ready", "message": "starting"}}`, http.StatusServiceUnavailable)
			return
		}
		httputil.NewSingleHostReverseProxy(target).ServeHTTP(w, req)
	}))
	defer front.Close()
	r.Server = front.URL
	refusals.Store(100)
	if _, err := r.ListZones(t.Context()); !errors.Is(err, loko.ErrNotReady) {
		t.Errorf("a proxy that never starts gives %v", err)
	}
	refusals.Store(2)
	r.returns("a 1 TXT x")(r.AppendRecords(t.Context(), zone, list(rr("a", 1, "TXT", "x"))))
}
