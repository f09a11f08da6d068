package gateway_test

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/loko-dns/loko/internal/testing/webtest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

// startFlakySigner starts a signer that cannot read one keyspace while broken is set, and returns its URL.
func startFlakySigner(t *testing.T, r *webtest.Rig, id keyspace.ID, broken *atomic.Bool) string {
	t.Helper()
	root, err := url.Parse(r.Root.APIURL())
	r.Check(err)
	forward := httputil.NewSingleHostReverseProxy(root)
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		if broken.Load() && strings.Contains(request.URL.Path, id.String()) {
			http.Error(w, "broken", http.StatusInternalServerError)
			return
		}
		forward.ServeHTTP(w, request)
	}))
	t.Cleanup(front.Close)
	client, err := loko.NewClient(front.URL, loko.ClientOptions{Trees: []keyspace.ID{r.Root.Tree()}})
	r.Check(err)
	t.Cleanup(client.Close)
	daemon, err := signer.New(r.Keys, client).Start(t.Context(), signer.DaemonConfig{
		HTTP: "127.0.0.1:0", Logger: slog.New(slog.DiscardHandler),
	})
	r.Check(err)
	t.Cleanup(daemon.Close)
	return daemon.HTTPURL()
}

func TestAnUnreadableZoneStopsOnlyItsOwnEditors(t *testing.T) {
	t.Parallel()
	const zones = "/api/v1/servers/localhost/zones"
	r := webtest.New(t)
	var broken atomic.Bool
	address := startFlakySigner(t, r, r.Apply("a.example", webtest.Zone).Keyspace, &broken)
	editor := func(name string, allow ...string) webtest.Client {
		c := r.Editor(name, allow...)
		c.URL = address
		return c
	}
	both, inside := editor("both", "**.a.example", "**.example.com"), editor("inside", "**.a.example")
	inside.Get(zones).Want(http.StatusOK, `"id":"a.example."`)

	broken.Store(true)
	editor("newcomer", "**.example.com").Get(www).Want(http.StatusOK, "192.0.2.1")
	both.Get(zones).Want(http.StatusOK, `"id":"a.example."`, `"id":"example.com."`)
	inside.Get(zones).Want(http.StatusServiceUnavailable, "cannot read some of its zones")

	broken.Store(false)
	inside.Get(zones).Want(http.StatusOK, `"id":"a.example."`)
}
