package client_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"
	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/loko/internal/testing/apitest"
	"github.com/loko-dns/loko/overlay"
)

func TestClientLookup(t *testing.T) {
	r := newRig(t)
	child := apitest.Key("child", 1)
	r.Write(t, child, r.record("sub.example.com. TXT child"))
	r.Write(t, r.owner, r.record("sub.example.com. DS 1 13 2 abcd"))
	r.Write(t, r.operator, keyspace.Bind("sub.example.com.", child.Keyspace()))
	c := r.client(client.Options{})
	for _, q := range []struct {
		name          string
		rrtype        uint16
		zone          string
		records       int
		exists, alias bool
	}{
		{"WWW.Example.com", dns.TypeTXT, "example.com.", 1, true, false},
		{"www.example.com.", dns.TypeANY, "example.com.", 1, true, false},
		{"www.example.com", dns.TypeA, "example.com.", 0, true, false},
		{"deep.example.com", dns.TypeA, "example.com.", 0, true, false},
		{"dee.example.com", dns.TypeA, "example.com.", 0, false, false},
		{"zzz.example.com", dns.TypeA, "example.com.", 0, false, false},
		{"alias.example.com", dns.TypeA, "example.com.", 0, true, true},
		{"sub.example.com", dns.TypeTXT, "sub.example.com.", 1, true, false},
		{"sub.example.com", dns.TypeDS, "example.com.", 1, true, false},
	} {
		a, err := c.Lookup(t.Context(), q.name, q.rrtype, keyspace.Level{})
		r.want(err, nil)
		if a.Zone.Origin != q.zone || len(a.Records) != q.records || a.NameExists != q.exists || (a.Alias != nil) != q.alias {
			t.Errorf("%+v: got zone %s, %v, exists %t, alias %v", q, a.Zone.Origin, a.Records, a.NameExists, a.Alias)
		}
	}
	_, err := c.Lookup(t.Context(), "example.org", dns.TypeA, keyspace.Level{})
	r.want(err, client.ErrNoZone)
	_, err = c.Zone(t.Context(), "www.example.com", keyspace.Level{})
	r.want(err, client.ErrNoZone)
}

func TestClientFollowsLinks(t *testing.T) {
	r := newRig(t)
	news := apitest.Key("news", 1)
	link := func(name string, to keyspace.ID, path string) keyspace.Edit {
		return keyspace.Plain{Link: &keyspace.Link{Keyspace: to, Path: path}}.Edit(name)
	}
	r.Write(t, news, keyspace.Plain{Data: []byte("192.0.2.7")}.Edit("www/address"), link("back", r.id, "loop"))
	r.Write(t, r.owner, link("news", news.Keyspace(), ""), link("site", r.id, "news/www"), link("exact", news.Keyspace(), "www/address"),
		link("loop", news.Keyspace(), "back"), link("grow", r.id, "grow/more"))
	c := r.client(client.Options{})
	for _, q := range []struct {
		name, data string
		hops       int
		err        error
	}{
		{"exact", "192.0.2.7", 2, nil},
		{"news/www/address", "192.0.2.7", 2, nil},
		{"site/address", "192.0.2.7", 3, nil},
		{"site/address/below", "", 3, nil},
		{"newsroom", "", 1, nil},
		{"loop", "", 0, client.ErrLinkLoop},
		{"grow", "", 0, client.ErrLinkLoop},
	} {
		v, err := c.Get(t.Context(), r.id, q.name, keyspace.Level{})
		if r.want(err, q.err); err == nil && (string(v.Data) != q.data || v.Found != (q.data != "") || len(v.Hops) != q.hops) {
			t.Errorf("%s: got %q, found %t, in %d hops", q.name, v.Data, v.Found, len(v.Hops))
		}
	}
}

func TestClientSubmit(t *testing.T) {
	r := newRig(t)
	c := r.client(client.Options{})
	old := r.State(r.id)
	change, next := apitest.Sign(t, old, r.owner, r.record("b.example.com. TXT b"))
	rival, _ := apitest.Sign(t, old, r.owner, r.record("c.example.com. TXT c"))

	var lost atomic.Bool
	r.lie(func(w http.ResponseWriter, req *http.Request) {
		if lost.CompareAndSwap(false, true) {
			r.honest.ServeHTTP(httptest.NewRecorder(), req)
			panic(http.ErrAbortHandler)
		}
		r.honest.ServeHTTP(w, req)
	})
	r.want(c.Submit(t.Context(), change), nil) // its own retry is no replay
	r.want(c.Submit(t.Context(), change), overlay.ErrApplied)
	r.want(c.Submit(t.Context(), rival), keyspace.ErrConflict)

	r.Store(old) // an acknowledged change is pinned
	r.lookup(c, keyspace.Level{}, client.ErrRollback)

	change, _ = apitest.Sign(t, next, r.owner, r.record("d.example.com. TXT d"))
	r.lie(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	r.want(c.Submit(t.Context(), change), overlay.ErrUnknown)
}

// Each writer opens the folder for itself, and so takes the system's locks as a
// process would. Whatever their order, the newest head stays pinned.
func TestPinsShareAFolder(t *testing.T) {
	r, dir := newRig(t), t.TempDir()
	var readers errgroup.Group
	var previous *keyspace.State
	for i := range 32 {
		previous = r.State(r.id)
		r.Write(t, r.owner, r.record(fmt.Sprint("www.example.com. TXT ", i)))
		c := r.client(client.Options{Pins: client.OpenPins(dir)})
		readers.Go(func() error {
			_, err := c.Lookup(t.Context(), "www.example.com", dns.TypeTXT, keyspace.Level{})
			return err
		})
	}
	r.want(readers.Wait(), nil)
	r.Store(previous)
	r.lookup(r.client(client.Options{Pins: client.OpenPins(dir)}), keyspace.Level{}, client.ErrRollback)
}

func TestClientURL(t *testing.T) {
	for url, ok := range map[string]bool{
		"127.0.0.1:8053": true, "https://proxy.example/loko/": true,
		"": false, "ftp://proxy.example": false, "http://proxy.example?x": false, "http://a b": false,
	} {
		if _, err := client.New(url, client.Options{}); (err == nil) != ok {
			t.Errorf("NewClient(%q): %v", url, err)
		}
	}
}

func TestLookupSaysWhatCoversAName(t *testing.T) {
	r := newRig(t)
	r.Write(t, r.owner, r.record("*.example.com. TXT any"), r.record("sub.example.com. NS ns.example.net."), r.record("old.example.com. DNAME example.net."))
	c := r.client(client.Options{})
	for name, want := range map[string]string{
		"nope": "&{wildcard *.example.com.}", "a.b.nope": "&{wildcard *.example.com.}",
		"www": "<nil>", "x.www": "<nil>", "deep": "<nil>", "y.deep": "<nil>", "old": "<nil>",
		"sub": "&{delegation sub.example.com.}", "a.sub": "&{delegation sub.example.com.}", "a.old": "&{dname old.example.com.}",
	} {
		if got := fmt.Sprint(surely(c.Lookup(t.Context(), name+".example.com", dns.TypeA, keyspace.Level{})).Cover); got != want {
			t.Errorf("%s: got %s, want %s", name, got, want)
		}
	}
}
